//! Keeps the changes that a household has made to its needs.

use jiff::civil::Date;
use tracing::warn;
use wattcommons_devices::Home;
use wattcommons_journal::{StoreError, Write};
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::token;

use super::{AgentStore, key};
use crate::needs::{Changes, EditableNeed};

impl AgentStore {
    pub(crate) fn changes(&self, id: &HouseholdId) -> Result<Changes, StoreError> {
        Ok(self.0.get(&changes_key(id))?.unwrap_or_default())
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
        for position in changes.apply(&mut home.devices, Some(day)) {
            let device = position + 1;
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
