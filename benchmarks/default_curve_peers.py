"""What `default_curve.py` runs in scikit-learn's environment."""

from sklearn.ensemble import HistGradientBoostingClassifier


def boosted_trees(inputs, defaulted, later):
    trees = HistGradientBoostingClassifier(learning_rate=0.03, max_iter=200, max_depth=3, early_stopping=False)
    return trees.fit(inputs, defaulted).predict_proba(later)[:, 1].tolist()
