import dataclasses

import a4a_py as a4a

TRUE_MODEL = {
    "fmodel": "~factor(age) + factor(year)",
    "qmodel": "~factor(age)",
    "n1model": "~factor(age)",
    "vmodel": "~1",
}


def cut(indices, end):
    return {name: index.window(end=end) for name, index in indices.items()}


def spoil(monkeypatch, which):
    """Make the refits for which `which(refit)` holds come back as not converged."""
    refit = a4a.Fit.refit

    def spoiling(self, **changes):
        made = refit(self, **changes)
        if not which(made):
            return made
        spoilt = dataclasses.replace(made, converged=False, message="Spoilt.")
        spoilt.__dict__.update(model=made.model, solution=made.solution)
        return spoilt

    monkeypatch.setattr(a4a.Fit, "refit", spoiling)


def misroute(monkeypatch, warm):
    """Make the refits from a warm start, or else those from a cold one, end somewhere worse."""
    refit = a4a.Fit.refit

    def misrouted(self, **changes):
        worse = {"fmodel": "~factor(age)"} if ("start" in changes) == warm else {}
        return refit(self, **changes | worse)

    monkeypatch.setattr(a4a.Fit, "refit", misrouted)
