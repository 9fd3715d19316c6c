"""Size limits, set well above real use. Input past one is refused before it is allocated."""

MAX_AGES = 200
MAX_SIZES = 200
MAX_YEARS = 500
MAX_FLEETS = 100
MAX_PARAMETERS = 5_000
MAX_DESIGN_CELLS = 50_000_000  # rows times columns of one design matrix
MAX_FORMULA_LENGTH = 10_000  # characters
MAX_FORMULA_NESTING = 40
MAX_FILE_BYTES = 100 * 2**20
