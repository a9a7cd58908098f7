//! Services that hold their real keys, break a rule, and sign the result. The audit must prove it.

mod prices;
mod trades;

use serde_json::{Value, json};
use wattcommons_model::{Day, MemberNumber, Money};
use wattcommons_protocol::{
    Answer, Event, Head, MarketEvent, MemberBill, Record, Refusal, Reply, SettlementEvent, Signed,
    Signer,
};

use crate::support::{DAY, Scratch, each, followed};

type Records<E> = Vec<Signed<Record<E>>>;

struct Forger {
    scratch: Scratch,
    market: Records<MarketEvent>,
    settlement: Records<SettlementEvent>,
}

impl Forger {
    fn new() -> Self {
        Self::under("best-response", "wave = 10")
    }

    fn under(mechanism: &str, lines: &str) -> Self {
        let scratch = Scratch::with_town(10, 1);
        let town = scratch.town_under(mechanism, lines);
        let day = scratch.json(&format!("run {town} --date {DAY} --data data"));
        scratch.write("readings.csv", followed(&day));
        scratch.ok(&format!(
            "settle --data data --date {DAY} --readings readings.csv"
        ));
        Self::of(scratch)
    }

    fn of(scratch: Scratch) -> Self {
        scratch.write("receipts.jsonl", scratch.ok("receipts --data data"));
        let export = scratch.ok("journal export --data data");
        let lines = || export.lines().map(str::as_bytes);
        Self {
            market: lines().filter_map(|it| Signed::parse(it).ok()).collect(),
            settlement: lines().filter_map(|it| Signed::parse(it).ok()).collect(),
            scratch,
        }
    }

    fn key(&self, name: &str) -> Signer {
        Signer::from_seed(&self.scratch.read(&format!("data/keys/{name}.nk"))).unwrap()
    }

    /// Saves the market journal alone, signed anew with the first event that `change` replaces, and
    /// returns that record's number.
    fn with_market(&self, change: impl Fn(&MarketEvent) -> Option<MarketEvent>) -> u64 {
        let (number, market) = resign(&self.market, &self.key("operator"), change);
        self.save(&market, &[]);
        number
    }

    fn save(&self, market: &Records<MarketEvent>, settlement: &[Signed<Record<SettlementEvent>>]) {
        let end = json!({ "end": {
            "market": market.last().map(Head::of),
            "settlement": settlement.last().map(Head::of).unwrap_or_default(),
        }});
        let lines = market.iter().map(Signed::to_bytes);
        let lines = lines.chain(settlement.iter().map(Signed::to_bytes));
        let lines: Vec<_> = lines.chain([end.to_string().into_bytes()]).collect();
        self.scratch.write("forged.jsonl", lines.join(&b'\n'));
    }

    fn proofs(&self, options: &str) -> Vec<Value> {
        let audit = self
            .scratch
            .json(&format!("audit --export forged.jsonl {options}"));
        let proofs = each(&audit["findings"]).filter(|it| it["level"] == "proof");
        proofs.cloned().collect()
    }

    #[track_caller]
    fn is_caught(&self, kind: &str, record: &str) {
        let proofs = self.proofs("");
        assert_eq!(proofs.len(), 1, "{kind}: {proofs:?}");
        assert_eq!(proofs[0]["kind"], kind, "{proofs:?}");
        self.scratch
            .fails("journal verify forged.jsonl", 1, &[record]);
    }

    /// Changes a home's message, and signs it with that home's real key.
    fn reworded(&self, message: &Signed<Reply>, change: impl FnOnce(&mut Reply)) -> Signed<Reply> {
        let mut reply = (**message).clone();
        change(&mut reply);
        Signed::new(
            reply,
            &self.key(&format!("households/{}", message.household)),
        )
    }
}

fn resign<E: Event + Clone>(
    records: &Records<E>,
    signer: &Signer,
    change: impl Fn(&E) -> Option<E>,
) -> (u64, Records<E>) {
    let changed = |record: &Signed<Record<E>>| Some((record.number, change(&record.event)?));
    let (number, event) = records
        .iter()
        .find_map(changed)
        .expect("an event to change");
    let mut head = Head::default();
    let signed = records.iter().map(|record| {
        let event = if record.number == number {
            &event
        } else {
            &record.event
        };
        head.extend(record.at, record.date, event.clone(), signer)
    });
    (number, signed.collect())
}

#[test]
fn each_broken_market_rule_is_proven_at_its_record() {
    use MarketEvent::{Closed, Contradicted, Moved, Refused};
    let forger = Forger::new();
    let check = |kind: &str, change: &dyn Fn(&MarketEvent) -> Option<MarketEvent>| {
        let number = forger.with_market(change);
        forger.is_caught(kind, &format!("market record {number} "));
    };
    let on_move = |kind: &str, change: &dyn Fn(&Signed<Reply>) -> MarketEvent| {
        check(kind, &|event| match event {
            Moved { message } => Some(change(message)),
            _ => None,
        });
    };
    on_move("wrong-ruling", &|message| Refused {
        message: message.clone(),
        reason: Refusal::NoGain,
    });
    on_move("forged-message", &|message| Moved {
        message: Signed::new((**message).clone(), &forger.key("operator")),
    });
    on_move("reused-message", &|message| Moved {
        message: forger.reworded(message, |reply| {
            reply.date = reply.date.yesterday().unwrap()
        }),
    });
    on_move("wrong-prices", &|message| Moved {
        message: forger.reworded(message, |reply| reply.seen = Default::default()),
    });
    on_move("wrong-ruling", &|message| Contradicted {
        first: message.clone(),
        second: message.clone(),
    });
    check("wrong-ruling", &|event| match event {
        Refused { message, .. } => Some(Moved {
            message: message.clone(),
        }),
        _ => None,
    });
    check("wrong-result", &|event| match *event {
        Closed(mut closing) => {
            closing.cost -= Money(1);
            Some(Closed(closing))
        }
        _ => None,
    });
}

#[test]
fn a_bill_that_does_not_follow_from_the_record_is_proven() {
    let forger = Forger::new();
    let (number, settlement) = resign(&forger.settlement, &forger.key("settlement"), |event| {
        let SettlementEvent::Settled(mut settled) = event.clone() else {
            return None;
        };
        for (bill, shift) in settled.bills.values_mut().zip([1, -1]) {
            bill.energy.0 += shift;
            bill.total.0 += shift;
        }
        Some(SettlementEvent::Settled(settled))
    });
    forger.save(&forger.market, &settlement);
    forger.is_caught("wrong-bill", &format!("settlement record {number} bills"));

    // The right amounts, billed to someone else or with lines that say otherwise.
    let changes: [fn(&mut MemberBill); 3] = [
        |bill| bill.membership = Some(MemberNumber(2)),
        |bill| bill.lines.as_mut().unwrap()[0].amount.0 += 1,
        |bill| bill.lines.as_mut().unwrap()[0].kind = "fee".into(),
    ];
    for change in changes {
        let (number, settlement) = resign(&forger.settlement, &forger.key("settlement"), |event| {
            let SettlementEvent::Settled(mut settled) = event.clone() else {
                return None;
            };
            change(settled.bills.values_mut().next()?);
            Some(SettlementEvent::Settled(settled))
        });
        forger.save(&forger.market, &settlement);
        forger.is_caught("wrong-bill", &format!("settlement record {number} bills"));
    }
}

#[test]
fn a_home_that_signs_two_answers_to_one_question_is_proven() {
    let forger = Forger::new();
    let at = forger
        .market
        .iter()
        .position(|it| matches!(it.event, MarketEvent::Moved { .. }));
    let (before, after) = forger.market.split_at(at.unwrap() + 1);
    let first = before.last().unwrap().event.message().unwrap().clone();
    let second = forger.reworded(&first, |reply| reply.answer = Answer::Stay { proven: true });
    let home = first.household.to_string();

    let (mut market, key) = (before.to_vec(), forger.key("operator"));
    let mut head = Head::of(before.last().unwrap());
    let events = after.iter().map(|record| record.event.clone());
    for event in [MarketEvent::Contradicted { first, second }]
        .into_iter()
        .chain(events)
    {
        market.push(head.extend(after[0].at, after[0].date, event, &key));
    }
    forger.save(&market, &[]);
    let proofs = forger.proofs("");
    assert_eq!(proofs.len(), 1, "{proofs:?}");
    assert_eq!(
        (&proofs[0]["kind"], &proofs[0]["household"]),
        (&"contradictory-message".into(), &home.into())
    );
}

#[test]
fn only_a_receipt_shows_a_history_that_was_rewritten_within_the_rules() {
    let forger = Forger::new();
    let kinds = |options| {
        forger
            .proofs(options)
            .iter()
            .map(|it| it["kind"].clone())
            .collect::<Vec<_>>()
    };
    let (mut market, key) = (forger.market.clone(), forger.key("operator"));
    let last = market.pop().unwrap();
    let later = last.at + jiff::SignedDuration::from_secs(1);
    let mut head = Head::of(market.last().unwrap());
    market.push(head.extend(later, last.date, last.event.clone(), &key));
    forger.save(&market, &[]);
    assert!(kinds("").is_empty());
    assert!(
        forger
            .scratch
            .ok("journal verify forged.jsonl")
            .contains("--receipts")
    );
    assert_eq!(kinds("--receipts receipts.jsonl"), ["rewritten-history"]);

    market.truncate(market.len() / 2);
    forger.save(&market, &[]);
    assert_eq!(kinds("--receipts receipts.jsonl"), ["missing-records"]);
}

#[test]
fn only_trusted_keys_show_a_journal_that_was_made_up() {
    let (real, made_up) = (Forger::new(), Forger::new());
    real.save(&made_up.market, &made_up.settlement);
    assert!(
        real.scratch
            .ok("journal verify forged.jsonl")
            .contains("--trust")
    );
    let trusting = "journal verify forged.jsonl --trust data/keys/public.json";
    real.scratch
        .fails(trusting, 1, &["market record 1 ", "trusted keys"]);
    real.save(&real.market, &real.settlement);
    assert!(!real.scratch.ok(trusting).contains("Anyone can sign"));
}

#[test]
fn a_day_that_overlaps_the_one_before_is_proven() {
    let forger = Forger::new();
    let mut events = forger.market.iter().map(|record| record.event.clone());
    let Some(MarketEvent::Opened(mut opening)) =
        events.find(|it| matches!(it, MarketEvent::Opened(_)))
    else {
        panic!("no day was opened");
    };
    let date = opening.terms.day.date().tomorrow().unwrap();
    opening.terms.day = Day::new(date, "Asia/Tokyo", 15).unwrap();
    let mut market = forger.market.clone();
    let (mut head, at) = (Head::of(market.last().unwrap()), market[0].at);
    market.push(head.extend(
        at,
        Some(date),
        MarketEvent::Opened(opening),
        &forger.key("operator"),
    ));
    forger.save(&market, &[]);
    forger.is_caught("out-of-turn", "billed twice");
}
