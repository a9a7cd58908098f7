//! Discharge permissions, from the `[discharge]` table of a community file.

use std::path::PathBuf;

use anyhow::{Context, Result};
use market_operator::{DischargeFeed, SlotDecision};
use serde::Serialize;
use wattcommons_community::Community;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_market::permissions;
use wattcommons_model::discharge::{DischargeContract, PermissionDecision, SignalReading};
use wattcommons_model::{Day, TimeOfDay, Wh};
use wattcommons_runtime::blocking;

use crate::Host;

/// The `[discharge]` table of a community file, and the files that it names.
pub struct FileFeed {
    path: PathBuf,
    community: Community,
}

#[derive(Serialize)]
pub struct DataGap {
    pub slot: String,
    #[serde(skip)]
    pub at: TimeOfDay,
    pub lacking: Vec<&'static str>,
}

impl Host {
    /// Grants a day's permissions, up to the local time `until`, from the recorded prices and loads.
    /// Returns the slots that could not be judged.
    pub async fn grant_permissions(
        &mut self,
        day: &Day,
        until: Option<TimeOfDay>,
        feed: &FileFeed,
        progress: &Progress,
    ) -> Result<Vec<DataGap>> {
        let date = day.date();
        let (ours, theirs) = (feed.community.name(), &self.secrets.directory.community);
        if ours != theirs {
            return Err(bad_input(format_args!(
                "{} is the file of {ours:?}, but --data holds {theirs:?}: name that community's file",
                feed.path.display()
            )));
        }
        let slots =
            (0..day.slots()).take_while(|slot| until.is_none_or(|end| day.clock(*slot) < end));
        let look = |host: &Host, slot| {
            let plan = host.market().plan(date).context("the day has no plan")?;
            blocking(|| SlotDecision::at(host.market(), plan, slot, feed))
        };
        // Every slot is read first, so that bad input is refused before anything is written.
        let (written, mut gaps) = (feed.contract(day)?, Vec::new());
        for slot in slots.clone() {
            let SlotDecision {
                verdict, lacking, ..
            } = look(self, slot)?;
            gaps.extend((verdict == PermissionDecision::NoData).then(|| DataGap {
                slot: day.stamp(slot),
                at: day.clock(slot),
                lacking,
            }));
        }
        self.catch_up(progress).await?;
        if let Some((last, _)) = permissions(self.market().trades(date)).last() {
            let at = day.clock(last.slot);
            progress.note(format_args!(
                "{date} has permissions up to {at} already, and they stand."
            ));
            if written.as_ref() != Some(&last.contract) {
                progress.note("The file's contract has changed since. The day keeps the one that it began with.");
            }
        }
        for slot in slots {
            if let Some(request) = look(self, slot)?.request {
                progress.say(format!("{date}: a permission at {}", day.clock(slot)));
                self.trade(request, progress).await?;
            }
        }
        Ok(gaps)
    }
}

impl FileFeed {
    pub fn new(path: PathBuf) -> Result<Self> {
        let community = Community::load(&path)?;
        if community.has_discharge() {
            community.discharge()?.check_live()?;
        }
        Ok(Self { path, community })
    }

    pub fn community(&self) -> &Community {
        &self.community
    }
}

impl DischargeFeed for FileFeed {
    fn refresh(&mut self) -> Result<()> {
        match Community::load(&self.path) {
            Ok(community) => self.community = community,
            Err(error) if self.community.has_discharge() => return Err(error.into()),
            // A file that had no `[discharge]` table is not this feed's concern. The day-ahead
            // market reports the error.
            Err(_) => {}
        }
        Ok(())
    }

    fn contract(&self, day: &Day) -> Result<Option<DischargeContract>> {
        let discharge = self.community.discharge().ok();
        Ok(discharge.map(|it| it.contract(day)).transpose()?)
    }

    fn sighting(&self, day: &Day, slot: usize, planned: &[Wh]) -> Result<SignalReading> {
        Ok(self.community.discharge()?.sighting(day, slot, planned)?)
    }
}
