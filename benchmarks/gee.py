"""What a user of statsmodels waits for: `python gee.py FILE FORMULA CLUSTER` fits an exchangeable GEE and prints it."""

import sys

import pandas as pd
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.generalized_estimating_equations import GEE

if __name__ == "__main__":
    file, formula, cluster = sys.argv[1:]
    model = GEE.from_formula(
        formula, cluster, pd.read_csv(file), family=families.Binomial(), cov_struct=cov_struct.Exchangeable()
    )
    print(model.fit().summary())
