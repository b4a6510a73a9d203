"""Fit and sample with pyplom on two cores."""

import sys

import numpy as np
from plom import PLoM

given = np.load(sys.argv[1])
dynamics = {"ito_f0": float(given["friction"]), "ito_dr": float(given["step"]), "ito_steps": int(given["steps"])}
model = PLoM(**dynamics, n_jobs=2, verbose=0, random_state=1).fit(given["data"])
np.savez(sys.argv[2], samples=model.sample(int(given["sets"])), epsilon=model.dmaps.epsilon_fitted_ / 4)
