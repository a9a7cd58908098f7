//! Stand-ins for jiff's types in `#[schemars(with = "…")]`, since schemars has none for jiff 1.

use schemars::JsonSchema;

#[derive(JsonSchema)]
#[schemars(inline, extend("format" = "date"))]
pub struct DateText(pub String);

#[derive(JsonSchema)]
#[schemars(inline, extend("format" = "date-time"))]
pub struct TimeText(pub String);
