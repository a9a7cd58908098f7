//! What an agent knows about a home in addition to its file.

use jiff::civil::Date;
use wattcommons_forecast::{HistoryGap, PastDay};
use wattcommons_model::Wh;

#[derive(Clone, Copy, Default)]
pub struct LiveInputs<'a> {
    /// The operator's weather forecast, which is used if the file has no `outdoor_c` of its own.
    pub outdoor_c: Option<&'a [f64]>,
    /// The operator's forecast in W/m², which is used if the file has no `irradiance` of its own.
    pub irradiance: Option<&'a [f64]>,
    pub agent: Option<&'a dyn AgentMemory>,
    /// Whether the home is read only to check its files, so that its forecast gives no warnings.
    pub is_check: bool,
}

/// What one home's agent has kept of earlier days.
pub trait AgentMemory {
    /// The readings that the home was billed for, which are net of its generation and include its devices.
    fn settled(&self) -> Vec<PastDay>;
    /// What the home's devices were planned to draw on a date, all together, in each slot.
    fn planned_devices(&self, date: Date) -> Option<Vec<Wh>>;
    fn outdoor_c(&self, date: Date) -> Option<Vec<f64>>;
    fn irradiance(&self, date: Date) -> Option<Vec<f64>>;
    /// Is told of each thing that made the home's forecast plainer than it could be.
    fn note(&self, lack: ForecastLack);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForecastLack {
    History(HistoryGap),
    Irradiance,
}

impl ForecastLack {
    /// The name of the cause in metrics.
    pub fn cause(self) -> &'static str {
        match self {
            Self::History(HistoryGap::NoEarlierReadings) => "no-history",
            Self::History(HistoryGap::FewDays(_)) => "short-history",
            Self::History(HistoryGap::Time(_)) => "gap",
            Self::History(HistoryGap::Stale(_)) => "stale-history",
            Self::Irradiance => "no-irradiance",
        }
    }
}
