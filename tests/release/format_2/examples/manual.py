"""The code of docs/python.md."""

import keedmd

plant = keedmd.System("pendulum")
logs = plant.simulate(episodes=20)  # Or your own: lists of arrays, whose rows are samples.
model = keedmd.fit(logs.states, logs.inputs, dt=0.01, position=0, velocity=1, horizon=30)
print(model)  # The held-out error, beside the baselines.
model.save("model.json")

mpc = keedmd.Mpc(model, Q=[3000, 100], R=[1], u_min=[-15], u_max=[15])
x = [0.5, 0]
for _ in range(300):
    x = plant.step(x, mpc.step(x, reference=[0, 0]))
assert mpc.status == "ok"
assert abs(x[0]) < 0.01
named = keedmd.fit(logs, method="dmdc")  # These logs name their columns.
mpc = keedmd.Mpc(named, Q={"theta_dot": 100, "theta": 3000}, R=[1])
u = mpc.step({"theta_dot": 0, "theta": 0.1})
import numpy as np
from sklearn.model_selection import GridSearchCV

episodes = [np.hstack([x, u]) for x, u in zip(logs.states, logs.inputs)]
estimator = keedmd.Estimator(input=2, dt=0.01, horizon=30, method="edmd", ridge=1e-5, threads=1)
search = GridSearchCV(estimator, {"polynomial": [2, 3]}, cv=2, n_jobs=2).fit(episodes)
best = search.best_estimator_.model_
simulated = search.predict(episodes)
