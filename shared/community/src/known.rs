//! What a live agent knows about a home in addition to its file.

use jiff::civil::Date;
use wattcommons_model::Wh;

/// What the home's devices were planned to draw on a past date, all together, in each slot.
pub type PastPlans<'a> = &'a dyn Fn(Date) -> Option<Vec<Wh>>;

#[derive(Clone, Copy, Default)]
pub struct LiveInputs<'a> {
    /// The operator's weather forecast, which is used if the file has no `outdoor_c` of its own.
    pub outdoor_c: Option<&'a [f64]>,
    /// The devices' past plans, which are subtracted from `history` if the file sets
    /// `history_includes_devices`.
    pub past_plans: Option<PastPlans<'a>>,
}
