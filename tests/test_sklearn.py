import numpy as np
import pytest
from plants import split
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import plantwatch as pw
from plantwatch.models import NLPCA, PCA, TLS
from plantwatch.sklearn import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


def not_applicable(monitor):
    kind = type(monitor.detector)
    checks = ("check_methods_sample_order_invariance", "check_methods_subset_invariance")
    reasons = dict.fromkeys(checks, "a row's score depends on the rows before it")
    lone = {"check_fit2d_1feature": "one tag is refused, but in other words"}
    return (reasons if kind not in (PCA, NLPCA) else {}) | (lone if kind in (NLPCA, TLS) else {})


# The checks want outliers among 300 rows that were trained on, hence the large alpha.
@parametrize_with_checks(
    [Monitor(pw.detector_class(name)(alpha=0.1)) for name in pw.detector_names()],
    expected_failed_checks=not_applicable,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_pipeline_gives_the_detectors_alarms_and_keeps_the_names():
    history, batch = split()
    batch.values[300:, 1] += 2
    pipeline = make_pipeline(StandardScaler(), Monitor(PCA(components=3)))
    pipeline.set_output(transform="pandas").fit(history.to_pandas())
    alarm = PCA(components=3).fit(history).score(batch).alarm
    np.testing.assert_array_equal(pipeline.predict(batch.to_pandas()) == -1, alarm)
    assert list(pipeline.transform(batch.to_pandas())) == ["t2", "spe", "swe"]
    assert pipeline[-1].detector_.tags_.names == list(history.tags)


def test_a_search_reaches_the_detectors_settings():
    search = GridSearchCV(
        Monitor(PCA()),
        {"detector__alpha": [0.2, 0.01]},
        scoring=lambda monitor, rows: monitor.predict(rows).mean(),
        cv=TimeSeriesSplit(2),
    )
    assert search.fit(split()[0].values).best_estimator_.detector_.alpha == 0.01
