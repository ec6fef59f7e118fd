"""What several kinds of response share: what is inferred from values, scores, and prose."""

__all__: list[str] = []
