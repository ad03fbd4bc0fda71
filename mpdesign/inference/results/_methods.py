"""The method in words."""

from ._description import Description
from ._effect import Effect


def name_method(about: Description, effect: Effect) -> str | None:
    """Return the summary's `method` for an effect."""
    if effect.variance is None:
        return effect.variance_words
    method = [effect.variance_words or ""]
    if about.estimand == "sample":
        method.append("effect among these units")
    if about.cluster_weights is not None:
        weighted = "by size" if about.cluster_weights == "size" else "equally"
        method.append(f"clusters weighted {weighted}")
    if about.sample_weight is not None:
        method.append("sample weights")
    if about.denominator is not None:
        method.append("ratio of the means of outcome and denominator")
    if about.n_directions:
        method.append("adjusted for the covariates that the draw balanced")
    if about.covariates is not None or about.adjustment != "linear":
        is_learner = about.adjustment not in ("linear", "interacted", "logistic")
        name = f"cross-fitted {about.adjustment}" if is_learner else about.adjustment
        method.append(f"{name} covariate adjustment")
    elif about.is_rerandomized:
        method.append("conservative, since the assignment was rerandomized")
    return "; ".join(method)
