//! What holds for a whole home at an instant.

use super::writes::WriteLimits;

/// The limits that a home's file sets for all of its devices.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HomeLimits {
    /// The most that the whole home may import.
    pub connection_kw: Option<f64>,
    pub writes: WriteLimits,
}

/// What the rules know of a home beside its devices. The default knows nothing, and limits only
/// the writes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HomeConditions {
    pub limits: HomeLimits,
    /// The measured power of the home without its batteries that may not export.
    pub use_kw: Option<f64>,
    /// The measured power of the home without the devices that can draw. It includes the panels.
    pub rest_kw: Option<f64>,
    /// The power that the plan expects of all that takes no commands.
    pub undriven_kw: Option<f64>,
    /// The most that the grid operator lets the devices draw from the grid together.
    pub dimmed_kw: Option<f64>,
    pub is_clock_wrong: bool,
}

/// Makes the conditions of a home of which only `use_kw` is known.
impl From<Option<f64>> for HomeConditions {
    fn from(use_kw: Option<f64>) -> Self {
        Self {
            use_kw,
            ..Self::default()
        }
    }
}
