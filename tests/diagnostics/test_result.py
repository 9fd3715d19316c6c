import pickle

import pytest

import a4a_py as a4a

VERBS = ["retro", "hindcast", "leave_one_out", "profile", "self_test", "residual_tests"]


@pytest.mark.parametrize("verb", VERBS)
def test_only_a_converged_fit_is_diagnosed(data, fit, verb):
    lost = fit.refit(fmodel="~factor(age) + factor(year)", qmodel="~factor(age) * factor(year)")
    with pytest.raises(a4a.OptionError, match=f"{verb} needs a converged fit"):
        getattr(a4a, verb)(lost)
    with pytest.raises(a4a.OptionError, match=f"{verb} needs a Fit, and got a Stock"):
        getattr(a4a, verb)(data.stock)


def test_a_loaded_fit_is_diagnosed_like_the_original(fit, tmp_path):
    fit.save(tmp_path / "fit.a4a")
    result = a4a.retro(a4a.load(tmp_path / "fit.a4a"), 2)
    assert result.mohn_rho.tolist() == pytest.approx(a4a.retro(fit, 2).mohn_rho.tolist(), abs=1e-6)
    assert repr(pickle.loads(pickle.dumps(result))) == result.summary()
