//! Records new members, and the keys that homes bring by invitation.

use anyhow::Result;
use wattcommons_feedback::{bad_input, count};
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{Action, PublicKey, Signer};

use super::{ChangeReport, Instruction};
use crate::{Arrival, Books};

impl Books {
    /// Adds all of the homes or none. `shown` is whatever else the preview shows of them.
    pub fn admit(
        &self,
        arrivals: &[Arrival<'_>],
        shown: &[String],
        instruction: &Instruction<'_>,
    ) -> Result<ChangeReport> {
        let mut draft = self.draft(instruction)?;
        let (mut members, mut added) = (draft.register.members().clone(), Vec::new());
        for arrival in arrivals {
            // Nobody keeps the secret of this key.
            let member = members
                .arrived(arrival, Signer::generate().public().clone())
                .map_err(bad_input)?;
            members.put(member.clone());
            added.push(member);
        }
        let summary = match arrivals {
            [] => return Err(bad_input("there is no member to add")),
            [only] => format!("Add {} from {} on", only.household, only.first_day),
            all => format!("Add {}", count(all.len(), "member")),
        };
        draft.record_members(added)?;
        let report = draft.report(summary, Vec::new(), &shown, instruction)?;
        draft.conclude(
            Action::Admitted {
                members: arrivals.len(),
            },
            report,
            instruction,
        )
    }

    /// Gives a member the key that their home has made, from the next market on.
    pub fn set_home_key(
        &self,
        (id, number): &(HouseholdId, MemberNumber),
        key: &PublicKey,
        instruction: &Instruction<'_>,
    ) -> Result<()> {
        let mut draft = self.draft(instruction)?;
        let member = draft
            .register
            .members()
            .rekeyed(id, *number, key)
            .map_err(bad_input)?;
        draft.record_members(vec![member])?;
        let report = draft.report(String::new(), Vec::new(), &(), instruction)?;
        let action = Action::Joined {
            household: id.clone(),
            membership: *number,
        };
        draft.conclude(action, report, instruction).map(drop)
    }
}
