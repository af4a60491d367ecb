"""The mathematics, after [ChenWelch]. It knows no file, process or plugin.

    make the runs of the initial design                     design/initial.py
    repeat:
        take the finished runs as training data             training.py
        sample each output's surrogate, given those         posterior.py, surrogate/
        predict failure over an MC set                      objective.py, sampling/
        estimate, with a 95% interval                       estimands.py, curves/
        stop if every condition of the rule holds           stopping.py
        run where the rule demands, or else where the       design/
            criterion is largest

`loop.py` is that loop. `recipes.py` gives it its parts, by default, as published or for a seed,
and `estimands.py` what is estimated. `curves/` makes curves and designs of many such estimates.
`analysis/` explains a finished fit, and `verification/` tests it with new runs.

A name in square brackets is an entry of the bibliography in docs/method.md. Failure is where an
output's *exceedance*, the negative of the limit-state function g, is above the *level*.
"""
