//! Gives a home's forecast what its agent has kept of earlier days.

use anyhow::Result;
use household_agent::{AgentMetrics, AgentStore};
use jiff::civil::Date;
use wattcommons_community::{AgentMemory, ForecastLack};
use wattcommons_forecast::PastDay;
use wattcommons_model::{HouseholdId, Wh, subtract_load};
use wattcommons_protocol::SettledDay;

pub(crate) struct RememberedHome<'a> {
    id: &'a HouseholdId,
    memory: &'a AgentStore,
    metrics: Option<&'a AgentMetrics>,
    settled: Vec<SettledDay>,
}

impl<'a> RememberedHome<'a> {
    pub fn read(
        id: &'a HouseholdId,
        memory: &'a AgentStore,
        metrics: Option<&'a AgentMetrics>,
    ) -> Result<Self> {
        Ok(Self {
            settled: memory.settled_days(id)?,
            id,
            memory,
            metrics,
        })
    }
}

impl AgentMemory for RememberedHome<'_> {
    fn settled(&self) -> Vec<PastDay> {
        let past = |SettledDay { day, energy }| PastDay {
            day,
            energy,
            outdoor_c: None,
        };
        self.settled.iter().cloned().map(past).collect()
    }

    fn planned_devices(&self, date: Date) -> Option<Vec<Wh>> {
        let past = self.memory.planned_day(self.id, date).ok()??;
        let followed = self.memory.followed_plan(self.id, date).ok()?;
        let mut devices = past.household.load(&followed.unwrap_or(past.plan));
        subtract_load(&mut devices, &past.home.base);
        Some(devices)
    }

    fn outdoor_c(&self, date: Date) -> Option<Vec<f64>> {
        self.memory.weather(self.id, date).ok()?.outdoor_c
    }

    fn irradiance(&self, date: Date) -> Option<Vec<f64>> {
        self.memory.weather(self.id, date).ok()?.irradiance
    }

    fn note(&self, lack: ForecastLack) {
        if let Some(metrics) = self.metrics {
            metrics
                .plain_forecasts
                .with_label_values(&[lack.cause()])
                .inc();
        }
    }
}
