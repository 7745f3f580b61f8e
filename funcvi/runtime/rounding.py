"""The model of rounding. A sum is known to within NOISE times the sum of its terms' sizes.

Where those terms are hidden, as in a user's operator, one sample of the noise stands in for them.
"""

import numpy as np

EPSILON = float(np.finfo(float).eps)
ROUNDING = 4 * EPSILON  # of one number, or what rounding typically leaves of a sum
NOISE = 30 * EPSILON  # the most that it leaves
LONGEST_SUM = NOISE / (EPSILON / 4)  # for which that holds, as like terms may all round one way
MARGIN = 10  # by which a signal must exceed a sample, or an estimate, of the noise
UNSEEN = 1 / MARGIN  # the share of a tolerance, or of an error, by which a part of the work may err
EXACT = 1e-12  # the relative accuracy that counts as exact, a little above rounding
HALF_DIGITS = EPSILON**0.5  # a share whose square is lost in rounding
TINY = 1e-300  # in place of a zero that would be divided by
