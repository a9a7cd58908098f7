//! A market journal that a test writes record by record, playing the operator and two homes.
//!
//! The day has two slots, and a slot's total of `L` kWh costs `L + L²`.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::{Date, date};
use wattcommons_market::{Breach, Game, Market, OperatorStep};
use wattcommons_model::{
    Charge, Day, HouseholdId, MarketTerms, Money, Rate, SettlementRules, Tariff, Terms, TurnOrder,
    Wh,
};
use wattcommons_protocol::{
    Answer, Ask, Head, MESSAGE_VERSION, MarketEvent, MarketRecord, Offer, Opening, Reply, Signed,
    Signer,
};

pub const TOWN: &str = "Town";
pub const DATE: Date = date(2026, 6, 1);
pub const NOW: Timestamp = Timestamp::constant(1_780_000_000, 0);

pub struct Script {
    pub market: Market,
    pub records: Vec<MarketRecord>,
    pub operator: Signer,
    pub settlement: Signer,
    pub homes: BTreeMap<HouseholdId, Signer>,
    pub head: Head,
}

pub fn id(name: &str) -> HouseholdId {
    name.parse().unwrap()
}

pub fn offer(kwh: [i64; 2]) -> Offer {
    Offer {
        load: kwh.map(|kwh| Wh(kwh * 1_000)).into(),
        own_cost: Money(0),
    }
}

pub fn opening() -> Opening {
    let one = vec![Rate::from_f64(1.0).unwrap(); 2];
    let terms = Terms {
        day: Day::new(DATE, "UTC", 720).unwrap(),
        currency: "EUR".into(),
        tariff: Tariff {
            price: one.clone(),
            export_price: None,
            charge: Charge::Quadratic { slope: one },
        },
        market: MarketTerms {
            order: TurnOrder::Fixed,
            wave: Some(2),
            max_probes: 0,
            ..MarketTerms::default()
        },
        settlement: SettlementRules::default(),
    };
    Opening {
        terms,
        seed: 0,
        deadline: None,
        weather: None,
        irradiance: None,
        month_peak_w: None,
    }
}

impl Script {
    /// Founds the community, enrols the homes a and b, and opens the day.
    pub fn opened() -> Self {
        Self::opened_with(opening())
    }

    pub fn opened_with(opening: Opening) -> Self {
        let mut script = Self {
            market: Market::default(),
            records: Vec::new(),
            operator: Signer::generate(),
            settlement: Signer::generate(),
            homes: ["a", "b"].map(|name| (id(name), Signer::generate())).into(),
            head: Head::default(),
        };
        let founded = MarketEvent::Founded {
            community: TOWN.into(),
            operator: script.operator.public().clone(),
            settlement: script.settlement.public().clone(),
        };
        script.write(None, founded).unwrap();
        for (household, signer) in script.homes.clone() {
            let key = signer.public().clone();
            script
                .write(None, MarketEvent::Enrolled { household, key })
                .unwrap();
        }
        script
            .record(MarketEvent::Opened(Box::new(opening)))
            .unwrap();
        script
    }

    /// Goes on until the first round has begun. Both homes declare 2 kWh in the first slot.
    pub fn playing() -> Self {
        let mut script = Self::opened();
        for _ in 0..2 {
            script.rule(Some(Answer::Declare {
                baseline: offer([2, 0]),
                flexible: true,
            }));
        }
        script.start_round();
        script
    }

    pub fn start_round(&mut self) {
        let OperatorStep::Record(round) = self.game().step(NOW) else {
            panic!("a round is due");
        };
        self.record(round).unwrap();
    }

    /// Plays the whole day. Home a moves to the second slot, and then nobody moves.
    pub fn closed() -> Self {
        let mut script = Self::playing();
        script.rule(Some(Answer::Move(offer([0, 2]))));
        script.play_on(Some(Answer::Stay { proven: true }));
        script
            .record(MarketEvent::Closed(script.game().close(NOW).unwrap()))
            .unwrap();
        script
    }

    pub fn game(&self) -> &Game {
        self.market.game().unwrap()
    }

    /// Gives every further question the same answer, until the game stops.
    pub fn play_on(&mut self, answer: Option<Answer>) {
        loop {
            match self.game().step(NOW) {
                OperatorStep::Ask => drop(self.rule(answer.clone())),
                OperatorStep::Record(event) => self.record(event).unwrap(),
                _ => return,
            }
        }
    }

    /// Returns the question that the next home is asked, and an unsigned reply to it.
    pub fn question(&self, answer: Answer) -> (Ask, Reply) {
        let game = self.game();
        let player = game.wave().next().unwrap();
        let ask = game.ask(player);
        let reply = Reply {
            version: MESSAGE_VERSION,
            community: TOWN.into(),
            date: DATE,
            household: player.id.clone(),
            turn: game.turn(),
            seen: ask.digest(game.opening_hash(), game.turn()),
            answer,
        };
        (ask, reply)
    }

    pub fn signed(&self, reply: Reply) -> Signed<Reply> {
        let signer = &self.homes[&reply.household];
        Signed::new(reply, signer)
    }

    /// Records the rules' own ruling on the next home's answer or silence, and returns it.
    pub fn rule(&mut self, answer: Option<Answer>) -> MarketEvent {
        let message = answer.map(|answer| self.signed(self.question(answer).1));
        let ruling = self.game().rule(message, || None, false).unwrap();
        self.record(ruling.clone()).unwrap();
        ruling
    }

    pub fn record(&mut self, event: MarketEvent) -> Result<(), Breach> {
        self.write(Some(DATE), event)
    }

    pub fn write(&mut self, date: Option<Date>, event: MarketEvent) -> Result<(), Breach> {
        let record = self.head.extend(NOW, date, event, &self.operator);
        self.records.push(record.clone());
        self.market.apply(&record)
    }
}
