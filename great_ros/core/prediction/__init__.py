"""From the history and the subspace to predictions with error bars.

Two predictors stand behind the interface in predictor.py. pseudoinverse.py is the paper's. The
default one is in blended.py. Start at its `learn`, and then read its parts in this order:

    modes.py          what a prediction knows of the inputs, and whether they move
    features.py       the columns: regressors from the past and the plan, and the moves to predict
    moments.py        their mean and scatter, with exponential forgetting
    regression.py     ridge regression on those moments
    experts.py        the short list of regressions, and when each is refitted
    delays.py         forward selection of the older input lags behind a dead time
    weights.py        exponentially weighted experts, and robust weights for the samples
    blend.py          the weighted regressions as one gain matrix, and the fall back to hold
    likeness.py       what makes two moments alike
    precedents.py     the latest samples, kept for the search for similar moments
    look_up.py        what the blend misses at the similar moments
    correction.py     how much of that to add, and how much to widen the error bars for it
    free_response.py  a blend's predictions from the latest row, for any plan
    error_bars.py     error bars from the errors made on unseen data
    scoring.py        those errors, batch by batch, which feed the weights, shares and error bars

"Hold" is the prediction that each output stays at its last value, and a "move" is an output's
difference from that. A vector of moves has horizon × outputs entries, by step and then by output.
A "trajectory" is past + horizon rows of the history, which is one sample of the paper's.
A "target" is one move to predict, and `layout.unknown` is their number. The "gate" is what screens
each new row, in ../screening. `STATE` lists what a class keeps in a state file: see
../state/checkpoint.py.
"""
