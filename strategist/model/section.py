"""What every table of a configuration file has in common."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from strategist.model.units import parse_duration

Duration = Annotated[float, BeforeValidator(parse_duration)]
Celsius = Annotated[float, Field(ge=-50, le=260)]


class Section(BaseModel):
    """A frozen table that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
