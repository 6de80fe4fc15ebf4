"""The Six Cities sample as a wide file."""

from tests import samples

VISITS = ["Baseline", "Week 4", "Week 8", "Week 12"]


def six_cities_wide():
    long = samples.data("six_cities")
    wide = long.pivot(index=["child", "smoke"], columns="age", values="wheeze")
    ages = wide.columns.tolist()
    wide.columns = titles = [f"w{number}" for number in range(len(ages))]
    return wide.reset_index(), {"wide": {"time": "age", "times": ages, "columns": {"wheeze": titles}}}
