//! What a live agent knows of a home beside its file.

use jiff::civil::Date;
use wattcommons_model::Wh;

/// What the home's devices were planned to draw on a past date, all together, in each slot.
pub type PastPlans<'a> = &'a dyn Fn(Date) -> Option<Vec<Wh>>;

#[derive(Clone, Copy, Default)]
pub struct Known<'a> {
    /// The operator's forecast. It holds for a file with no `outdoor_c` of its own.
    pub outdoor_c: Option<&'a [f64]>,
    /// Taken out of `history`, where the file says that it includes the devices.
    pub past_plans: Option<PastPlans<'a>>,
}
