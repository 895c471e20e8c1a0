"""Queues in a pandas Series, or in a data frame of any library, read by their labels."""

from __future__ import annotations

from typing import Any

#: Each type's label with its queue. A label may be a name, an index, or a side and a name.
State = list[tuple[Any, Any]]


def labelled_states(given: Any) -> State | list[State] | None:
    """One state for a Series or a long frame, and one for each row of a wide frame.

    None for anything else, and where the labels are only the numbering that a library supplies.
    """
    if not hasattr(given, "columns"):
        if not hasattr(getattr(given, "index", None), "tolist"):
            return None
        return _pairs(given.index.tolist(), given.tolist())
    titles = list(given.columns)
    if not hasattr(given, "iloc"):
        import narwhals

        columns = [column.to_list() for column in narwhals.from_native(given).iter_columns()]
    elif len(titles) == 1 and not _is_numbering(given.index.tolist()):
        return _pairs(given.index.tolist(), given.iloc[:, 0].tolist())
    else:
        columns = [given.iloc[:, at].tolist() for at in range(len(titles))]
    named = {str(title).casefold(): column for title, column in zip(titles, columns, strict=True)}
    names = named.get("type", named.get("name"))
    if names is not None and "queue" in named:
        labels = list(zip(named["side"], names, strict=True)) if "side" in named else names
        return list(zip(labels, named["queue"], strict=True))
    if _is_numbering(titles):
        return None
    return [list(zip(titles, row, strict=True)) for row in zip(*columns, strict=True)]


def _pairs(labels: list[Any], lengths: list[Any]) -> State | None:
    return None if _is_numbering(labels) else list(zip(labels, lengths, strict=True))


def _is_numbering(labels: list[Any]) -> bool:
    return bool(labels) and all(label in (at, f"column_{at}") for at, label in enumerate(labels))
