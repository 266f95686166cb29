"""Lists, a page at a time."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

from pydantic import Field
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from service.schemas import Answer, RequestParameters

Item = TypeVar("Item")
LARGEST_PAGE = 1000


class Paging(RequestParameters):
    limit: int = Field(100, ge=1, description=f"Items in a page; over {LARGEST_PAGE} is cut to it.")
    offset: int = Field(0, ge=0, le=2**31, description="Items to skip.")
    newest_first: bool = False


class Page(Answer, Generic[Item]):
    items: list[Item]
    total: int
    next_offset: int | None = Field(description="Null on the last page.")

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        return f"{params[0].__name__}Page"  # OpenAPI allows no brackets in a schema's name

    @classmethod
    def of(
        cls,
        session: Session,
        rows: Select[Any],
        order: tuple[Any, ...],
        paging: Paging,
        describe: Callable[[Any], Item],
    ) -> Self:
        """A page of `rows`, each given to `describe`. `order` runs from oldest to newest."""
        total = session.execute(select(func.count()).select_from(rows.subquery())).scalar_one()
        limit = min(paging.limit, LARGEST_PAGE)
        ordered = rows.order_by(*(key.desc() if paging.newest_first else key for key in order))
        found = session.scalars(ordered.limit(limit).offset(paging.offset))
        end = paging.offset + limit
        return cls(
            items=[describe(row) for row in found],
            total=total,
            next_offset=end if end < total else None,
        )
