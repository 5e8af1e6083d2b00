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
from sklearn.model_selection import GridSearchCV

estimator = keedmd.Estimator(dt=0.01, horizon=30, method="edmd", ridge=1e-5, threads=1)
search = GridSearchCV(estimator, {"polynomial": [2, 3]}, cv=2, n_jobs=2)
best = search.fit(logs.states, logs.inputs).best_estimator_.model_
