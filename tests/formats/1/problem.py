bounds = [(-5, 5)] * 2
budget = 120


def objective(x):
    return abs(x[0] - 1) + abs(x[1])


def inequalities(x):
    return 2 - x[0]
