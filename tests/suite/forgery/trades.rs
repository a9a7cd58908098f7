//! An operator or a settlement that cheats in a trade.

use wattcommons_model::Money;
use wattcommons_protocol::{MarketEvent, SettlementEvent, Signed, TradeEvent, TradeReply};

use super::{Forger, resign};
use crate::support::{DAY, each};
use crate::trades::{settle, traded};

fn forger() -> Forger {
    let scratch = traded();
    scratch.ok(&settle("--data data"));
    Forger::of(scratch)
}

#[test]
fn each_broken_rule_of_a_trade_is_proven_and_voids_only_the_trade() {
    use TradeEvent::{Answered, Closed, Refused};
    let forger = forger();
    // The call is the last trade, so that nothing builds on it.
    let check = |kind: &str, change: &dyn Fn(&TradeEvent) -> Option<TradeEvent>| {
        let number = forger.with_market(|event| match event {
            MarketEvent::Trade(event) => change(event).map(MarketEvent::Trade),
            _ => None,
        });
        forger.is_caught(kind, &format!("market record {number} "));
        let replay = forger
            .scratch
            .json(&format!("replay forged.jsonl --date {DAY}"));
        assert!(each(&replay["households"]).any(|it| it.get("trades").is_some()));
        let statements = forger.scratch.ok("statement --export forged.jsonl");
        assert!(statements.contains("discharge deal") && !statements.contains("call deal"));
    };
    let on_answer = |kind: &str, change: &dyn Fn(&Signed<TradeReply>) -> Option<TradeEvent>| {
        check(kind, &|event| {
            event.message().filter(|it| it.trade == 2).and_then(change)
        });
    };
    let answer = |message| Some(Answered { message });
    let earlier = |message: &Signed<TradeReply>, trade, turn| {
        let mut all = forger
            .market
            .iter()
            .filter_map(|record| match &record.event {
                MarketEvent::Trade(event) => event.message(),
                _ => None,
            });
        all.find(|it| (&it.party, it.trade, it.turn) == (&message.party, trade, turn))
            .cloned()
    };
    on_answer("reused-message", &|it| answer(earlier(it, 1, 1)?));
    on_answer("reused-message", &|it| answer(earlier(it, 2, it.turn - 1)?));
    on_answer("forged-message", &|it| {
        answer(Signed::new((**it).clone(), &forger.key("operator")))
    });
    on_answer("wrong-prices", &|it| {
        let reply = TradeReply {
            seen: Default::default(),
            ..(**it).clone()
        };
        answer(Signed::new(
            reply,
            &forger.key(&format!("households/{}", it.party)),
        ))
    });
    on_answer("wrong-ruling", &|it| {
        Some(Refused {
            message: it.clone(),
        })
    });
    let MarketEvent::Trade(Closed(last)) = &forger.market.last().unwrap().event else {
        panic!("the call is last")
    };
    for change in [0, 1] {
        let mut closing = last.clone();
        match change {
            0 => closing.payments += Money(1),
            _ => closing.deals = Default::default(),
        }
        check("wrong-result", &|event| {
            matches!(event, Closed(it) if it == last).then(|| Closed(closing.clone()))
        });
    }
}

#[test]
fn bills_that_misstate_a_trade_are_proven() {
    let forger = forger();
    for is_left_out in [false, true] {
        let (number, bills) = resign(&forger.settlement, &forger.key("settlement"), |event| {
            let SettlementEvent::Settled(mut settled) = event.clone() else {
                return None;
            };
            if is_left_out {
                settled.last_trade = Some(1);
            } else {
                let bill = settled.bills.get_mut("no-1")?;
                bill.trades = Some(bill.trades? - Money(1));
                bill.residual += Money(1);
            }
            Some(SettlementEvent::Settled(settled))
        });
        forger.save(&forger.market, &bills);
        forger.is_caught("wrong-bill", &format!("settlement record {number} bills"));
    }
}
