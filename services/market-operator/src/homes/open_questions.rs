//! Puts questions to many parties at once, and repeats them until patience runs out.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep_until};
use wattcommons_bus::Bytes;
use wattcommons_protocol::{Hash, Party};

use super::{Incoming, PartyChannel, REFILL};
use crate::ledger::Ledger;

const FIRST_RESEND: Duration = Duration::from_millis(400);
const LONGEST_RESEND: Duration = Duration::from_secs(5);

pub struct SentQuestion {
    pub payload: Bytes,
    pub seen: Hash,
}

pub struct OpenQuestions {
    waiting: BTreeMap<Party, SentQuestion>,
    patience: Duration,
    deadline: Option<Instant>,
    /// The instant since which the operator has had both its lease and its connection.
    in_touch_since: Instant,
    give_up: Instant,
    resend: Instant,
    pause: Duration,
}

impl OpenQuestions {
    /// Starts to wait for the answers to these questions. The wait ends after `patience` with no
    /// new answer, and after `longest` in any case.
    pub fn new(
        waiting: BTreeMap<Party, SentQuestion>,
        patience: Duration,
        longest: Option<Duration>,
    ) -> Self {
        let start = Instant::now();
        Self {
            waiting,
            patience,
            deadline: longest.map(|longest| start + longest),
            in_touch_since: start,
            give_up: start + patience,
            resend: start,
            pause: first_pause(patience),
        }
    }

    /// For how long the questions have been going out without a break.
    pub fn time_in_touch(&self) -> Duration {
        self.in_touch_since.elapsed()
    }

    /// Notes a party's answer, and returns whether it is the first to the party's open question. If
    /// so, the party is not asked again.
    pub fn takes(&mut self, party: &Party, seen: Hash) -> bool {
        let is_due = self.waiting.get(party).is_some_and(|it| it.seen == seen);
        if is_due {
            self.waiting.remove(party);
            let now = Instant::now();
            self.pause = first_pause(self.patience);
            (self.give_up, self.resend) = (now + self.patience, now + self.pause);
        }
        is_due
    }
}

impl PartyChannel {
    /// Sends and repeats the open questions, and returns the next answers that come. `None` once
    /// all have answered, or the time is up.
    pub(super) async fn listen(
        &mut self,
        questions: &mut OpenQuestions,
        ledger: &Ledger,
    ) -> Result<Option<Vec<Incoming>>> {
        while !questions.waiting.is_empty() {
            let now = Instant::now();
            if !self.is_in_touch() {
                // The wait starts afresh, because parties are not to blame for the operator's own
                // outage.
                (questions.in_touch_since, questions.give_up) = (now, now + questions.patience);
            }
            let give_up = questions.give_up;
            let end = questions.deadline.map_or(give_up, |end| end.min(give_up));
            if now >= end {
                break;
            }
            if now >= questions.resend {
                for (party, question) in &questions.waiting {
                    self.allowances
                        .entry(self.subjects.from_party(party))
                        .or_default()
                        .refund(REFILL);
                    self.send(self.subjects.to_party(party), question.payload.clone())
                        .await?;
                }
                questions.resend = Instant::now() + questions.pause;
                questions.pause = (questions.pause * 2)
                    .min(LONGEST_RESEND)
                    .min(questions.patience / 4);
            }
            let messages = tokio::select! {
                biased;
                messages = self.inbox.get_mut().next_batch() => messages?,
                () = sleep_until(questions.resend.min(end)) => continue,
            };
            return self.filter_answers(messages, ledger).await.map(Some);
        }
        Ok(None)
    }
}

fn first_pause(patience: Duration) -> Duration {
    FIRST_RESEND.min(patience / 4)
}
