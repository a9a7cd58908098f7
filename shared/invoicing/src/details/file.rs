//! The members' file: a row of details for each membership.

use std::collections::BTreeMap;

use wattcommons_formats::parse_listing;
use wattcommons_model::{HouseholdId, MemberNumber};

use super::MemberDetails;
use crate::Account;

#[derive(Default)]
pub struct MembersFile {
    pub name: String,
    /// Each row's line and details, by its id and the membership that it names.
    rows: BTreeMap<(HouseholdId, Option<MemberNumber>), (u32, MemberDetails)>,
    /// The headings that mean nothing here.
    pub ignored: Vec<String>,
}

impl MembersFile {
    /// Reads the rows. Their details are checked only when they are needed.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, String> {
        let listing = parse_listing(name, bytes).map_err(|cause| cause.to_string())?;
        let headings = &listing.headings;
        let column = |wanted: &str| headings.iter().position(|it| it == wanted);
        let mut known = Vec::from(MemberDetails::default().fields().map(|it| it.0));
        known.extend(["id", "membership"]);
        if let Some(lacking) = ["id", "name", "address"]
            .into_iter()
            .find(|it| column(it).is_none())
        {
            return Err(format!(
                "{name} has no column `{lacking}`: its first row must hold headings such as id,name,address,email,iban"
            ));
        }
        if let Some(twice) = known
            .iter()
            .find(|it| headings.iter().filter(|heading| heading == it).count() > 1)
        {
            return Err(format!("{name} has two columns `{twice}`: keep one"));
        }
        let mut rows = BTreeMap::new();
        for (line, cells) in &listing.rows {
            let cell = |wanted: &str| {
                column(wanted)
                    .and_then(|at| cells.get(at))
                    .map_or("", String::as_str)
            };
            let fault = |problem: String| format!("{name}, line {line}: {problem}");
            let id: HouseholdId = cell("id")
                .parse()
                .map_err(|cause| fault(format!("{cause}")))?;
            let membership = match cell("membership") {
                "" => None,
                text => Some(MemberNumber(text.parse().ok().filter(|it| *it > 0).ok_or_else(|| {
                    fault("`membership` must be 1 for the id's first holder, 2 for the next, and so on".into())
                })?)),
            };
            let mut details = MemberDetails::default();
            for (field, text) in details.fields() {
                cell(field).clone_into(text);
            }
            if let Some((first, _)) = rows.insert((id.clone(), membership), (*line, details)) {
                return Err(fault(format!(
                    "{id} is also on line {first}: keep one row, or tell its holders apart in a column `membership`"
                )));
            }
        }
        let ignored = headings
            .iter()
            .filter(|it| !it.is_empty() && !known.contains(&it.as_str()));
        Ok(Self {
            name: name.to_owned(),
            ignored: ignored.cloned().collect(),
            rows,
        })
    }

    /// Returns a membership's row with its line. A row with no `membership` counts only for an id that has
    /// never changed hands, so that nobody is debited for another's days.
    pub fn row(
        &self,
        (id, number): &Account,
        has_changed_hands: bool,
    ) -> Result<Option<&(u32, MemberDetails)>, String> {
        let (exact, plain) = (
            self.rows.get(&(id.clone(), Some(*number))),
            self.rows.get(&(id.clone(), None)),
        );
        match (exact, plain) {
            (None, Some((line, _))) if has_changed_hands => Err(format!(
                "{}, line {line}: {id} has changed hands, so say whose row this is in a column `membership`: 1 for the first holder, 2 for the next",
                self.name
            )),
            _ => Ok(exact.or(plain)),
        }
    }
}
