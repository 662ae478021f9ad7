"""The type of a column of text in a DataFrame."""

import numpy as np
import pandas as pd

TEXT = pd.StringDtype(na_value=np.nan)
"""The default of pandas 3. In pandas 2, text is otherwise objects, whose None and NaN do not match."""
