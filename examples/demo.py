"""Selects features for the Wisconsin breast cancer data, which scikit-learn ships."""

import ncvrs
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split


def main() -> None:
    data = load_breast_cancer()
    diagnosis = data.target_names[data.target]
    X, X_test, y, y_test = train_test_split(
        data.data, diagnosis, stratify=diagnosis, random_state=0
    )

    cv = ncvrs.cross_validate(X, y, family="binomial")
    print(cv.summary())

    print(f"\nThe model at lambda_min, in log odds of a {cv.best.classes[1]} tumour:")
    for column, estimate in cv.best.selected.items():
        print(f"  {data.feature_names[column]:<25}{estimate:>10.4g}")
    errors = (cv.predict(X_test, kind="class") != y_test).sum()
    print(f"\n{errors} errors in {len(y_test)} held-out rows ({errors / len(y_test):.1%})")


if __name__ == "__main__":
    main()
