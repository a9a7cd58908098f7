//! Keeps the changes that a household has made to its needs.

use jiff::civil::Date;
use tracing::warn;
use wattcommons_devices::{Home, named};
use wattcommons_journal::{StoreError, Write};
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::token;

use super::{AgentStore, key};
use crate::needs::{Changes, EditableNeed};

impl AgentStore {
    pub(crate) fn changes(&self, id: &HouseholdId) -> Result<Changes, StoreError> {
        let Changes(stored) = self.0.get(&changes_key(id))?.unwrap_or_default();
        // Earlier releases kept a change under its device's position on the latest day. No id is a number.
        let has_positions = stored.keys().any(|it| it.parse::<usize>().is_ok());
        let latest = has_positions
            .then(|| self.latest(id))
            .transpose()?
            .flatten();
        let home = latest
            .map(|it| self.setup(id, it.date))
            .transpose()?
            .flatten()
            .map(|it| it.home);
        let id_at = |key: &str| {
            Some(
                named(&home.as_ref()?.devices, &[])
                    .nth(key.parse().ok()?)?
                    .0,
            )
        };
        let changes = Changes(
            stored
                .into_iter()
                .map(|(key, it)| (id_at(&key).unwrap_or(key), it))
                .collect(),
        );
        if home.is_some() {
            self.keep_changes(id, &changes)?;
        }
        Ok(changes)
    }

    pub(crate) fn keep_changes(
        &self,
        id: &HouseholdId,
        changes: &Changes,
    ) -> Result<(), StoreError> {
        self.0.commit(vec![Write::json(changes_key(id), changes)])
    }

    /// Applies the changes from the at-home page to a home, for a new day. The needs as the file
    /// gave them are added to `writes`.
    pub(crate) fn as_changed(
        &self,
        mut home: Home,
        day: &Day,
        writes: &mut Vec<Write>,
    ) -> Result<Home, StoreError> {
        let changes = self.changes(&home.id)?;
        if !changes.0.is_empty() {
            writes.push(Write::json(
                key("filed", &home.id, day.date()),
                &EditableNeed::all(&home.devices),
            ));
        }
        for device in changes.apply(&mut home.devices, &home.labels, Some(day)) {
            warn!(household = %home.id, device, "a change from the page is set aside, because the file has changed since");
        }
        Ok(home)
    }

    /// The needs that the file gave when `home` was declared for the date.
    pub(crate) fn filed(
        &self,
        home: &Home,
        date: Date,
    ) -> Result<Vec<Option<EditableNeed>>, StoreError> {
        let noted = self.0.get(&key("filed", &home.id, date))?;
        Ok(noted.unwrap_or_else(|| EditableNeed::all(&home.devices)))
    }
}

fn changes_key(id: &HouseholdId) -> String {
    format!("changes/{}", token(id.as_str()))
}
