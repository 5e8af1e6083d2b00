import pickle

import joblib
import keedmd
import numpy as np
import pytest
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from test_package import DMDC, episode, frame_of


def search_of_liftings(**options):
    estimator = keedmd.Estimator(dt=0.01, horizon=10, method="edmd", ridge=1e-5, threads=1)
    estimator.set_params(**options)
    return GridSearchCV(estimator, {"polynomial": [1, 3]}, cv=2, n_jobs=2, error_score="raise")


def test_a_grid_search_in_two_processes_finds_the_better_lifting():
    logs = keedmd.System("pendulum").simulate(12)
    search = search_of_liftings().fit(logs.states, logs.inputs)
    assert search.best_params_ == {"polynomial": 3}
    assert 0.98 < search.best_score_ < 1
    with pytest.raises(ValueError, match=r"inputs in y.*columns of X"):
        search.predict(logs.states)


def test_a_grid_search_on_a_dask_cluster_gives_what_one_process_does():
    from distributed import Client, LocalCluster

    logs = keedmd.System("pendulum").simulate(12)
    episodes = [np.c_[x, u] for x, u in zip(logs.states, logs.inputs, strict=True)]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster):  # noqa: SIM117
        with joblib.parallel_config("dask"):
            search = search_of_liftings(input=2).fit(episodes)
    alone = search_of_liftings(input=2).set_params(n_jobs=1).fit(episodes)
    np.testing.assert_array_equal(*(s.cv_results_["mean_test_score"] for s in (search, alone)))
    assert search.predict(episodes)[3].shape == logs.states[3].shape


@pytest.mark.filterwarnings("ignore::keedmd.FitWarning")
def test_pipelines_and_scorers_work_with_the_inputs_in_x():
    x, u = episode(600, 0)
    frame = frame_of(x, u)
    for data, target, roles in [
        (np.c_[x, u], x, {"input": 2}),
        (frame, frame[["p", "v"]], {"state": ["p", "v"], "input": "u"}),
    ]:
        pipeline = make_pipeline(FunctionTransformer(), keedmd.Estimator(dt=0.1, **roles, **DMDC))
        np.testing.assert_allclose(pipeline.fit(data).predict(data), x, atol=1e-8)
        folds = {"cv": TimeSeriesSplit(2), "error_score": "raise"}
        assert cross_val_score(pipeline, data, target, scoring="r2", **folds) == pytest.approx(1)
    assert is_regressor(pipeline[-1])
    assert not get_tags(pipeline[-1]).target_tags.required


def test_the_estimator_follows_the_conventions():
    x, u = episode(200, 0)
    estimator = keedmd.Estimator(dt=0.1, input=[2], **DMDC)
    assert clone(estimator).get_params() == estimator.get_params()
    with pytest.raises(NotFittedError):
        estimator.predict(np.c_[x, u])
    restored = pickle.loads(pickle.dumps(estimator.fit(np.c_[x, u])))
    np.testing.assert_allclose(restored.predict(np.c_[x, u]), x, atol=1e-8)
    assert restored.score(np.c_[x, u]) == pytest.approx(1)
    x[[50, -1]] = np.nan
    np.testing.assert_allclose(restored.predict(np.c_[x, u]), x, atol=1e-8)
    assert "2 row(s)" in keedmd.predict(restored.model_, np.c_[x, u]).notes[0]
