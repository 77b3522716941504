"""The paper's method: a window of samples, the subspace that follows it, and its radii.

Where to find the paper, in the order in which to read the code:

    In the paper                                   Here
    W_t, the window of T samples; Remarks 5 and 9  window.py
    Algorithm 1, with the estimate Û_t             tracker.py
    Cost (6) and update (8), K steps of size α     descent.py
    Gradient (7), Exp, and the distance d₂         ../geometry.py
    δ in (5), Assumption 4 and Theorem 1           ../theorem.py, applied by certificate.py

In this package a sample is the paper's u_t: several time steps stacked into n rows (../layout.py).
The manual calls that a trajectory. The basis is (n, d), and d is the input rows plus the order.

What we add to the paper, which takes the order, like units and rich inputs as given:

    subspace.py    sets the prior, and keeps the scale and the order up to date
    noise.py       each channel's noise level, which is its scale, and the inputs' richness
    order.py       the number of states
    directions.py  the published basis, with its radii and weights
    advice.py      what the inputs should do differently, to shrink those radii
    kernels.py     tuned twins of the plain code, with no mathematics of their own
"""
