# %% [markdown]
# # Your own regression or basis
#
# FlexCode turns any regression into a density estimator. Does your favourite do better than the
# built-in ones on your problem?

# %%
import numpy as np
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from flexcode_stats import FlexCodeEstimator, basis, compare, datasets, flexcode, regression

data = datasets.make_bimodal(1500)
smooth = make_pipeline(StandardScaler(), Nystroem(gamma=4, n_components=40), Ridge(0.3))
fits = {
    "kernel ridge": flexcode("z ~ x", data, regression=smooth),
    "forest": flexcode("z ~ x", data, regression=regression.Forest(n_trees=200, min_leaf=30)),
    "both": flexcode("z ~ x", data, regression=[smooth, "rf"]),
}
print(compare(fits)[["cde_loss", "cde_diff", "cde_diff_se", "log_loss"]].round(3))

# %% [markdown]
# Any scikit-learn regressor or pipeline works. It is cloned, seeded and cross-validated, but its
# own settings are left as you gave them. One that takes many targets is fitted once for all
# coefficients, and any other once for each. A list is stacked.
#
# ## A basis
#
# A basis is one method, which gives functions on [0, 1] that are orthonormal, start with the
# constant and grow rougher. These are the Legendre polynomials.


# %%
class Legendre(basis.Basis):
    def evaluate(self, u, n_terms):
        scale = np.sqrt(2 * np.arange(n_terms) + 1)
        return np.polynomial.legendre.legvander(2 * u - 1, n_terms - 1) * scale


cosine = fits["kernel ridge"]
compare({"cosine": cosine, "Legendre": cosine.update(basis=Legendre())}).plot(
    {"x": [-0.5, 0.2, 0.9]}
)

# %% [markdown]
# A fit with your own regressor or basis can be saved, but holds a pickle, so it opens only with
# `load(path, trusted=True)`.
#
# ## Inside scikit-learn
#
# `FlexCodeEstimator` is the same estimator on arrays. Its `score` is minus the CDE loss, so a
# search tunes for the whole density and not for the mean.

# %%
model = make_pipeline(StandardScaler(), FlexCodeEstimator(regression=make_pipeline(*smooth[1:])))
search = GridSearchCV(
    model, {"flexcodeestimator__regression__nystroem__gamma": [0.1, 4, 100]}, cv=3
)
search.fit(data[["x"]], data["z"])
print(search.cv_results_["mean_test_score"].round(3), search.best_params_)

# %% [markdown]
# A pipeline's `predict` is the mean. For the rest, take the distribution from its last step.

# %%
best = search.best_estimator_
distribution = best[-1].predict_distribution(best[:-1].transform(data[["x"]].head(5)))
print(data.head(5).assign(modes=distribution.n_modes(), sd=distribution.std()).round(2))
