//! The community file, and a generator of communities. `docs/community-file.md` lists the keys.

mod calendar;
mod community;
mod device;
mod discharge;
mod document;
mod doubts;
mod error;
mod feeds;
mod files;
mod forecasts;
pub mod generate;
mod history;
mod household;
mod invoicing;
mod known;
mod lie;
mod meters;
mod panels;
mod rates;
mod series;
mod sharing;
mod table;
mod tender;
mod terms;

pub use community::{Community, HomeSeries, RecordedHome};
pub use discharge::DischargeConfig;
pub use error::InputError;
pub use feeds::UsedFallback;
pub use household::ListedMember;
pub use known::{AgentMemory, ForecastLack, LiveInputs};
pub use lie::Lie;
pub use tender::TenderInput;
