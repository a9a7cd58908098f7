//! The community file and the generator, through the public API.

mod discharge;
mod examples;
mod faults;
mod forecasts;
mod generated;
mod reading;
mod scratch;
