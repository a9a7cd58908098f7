//! An operator that bends a mechanism's prices, awards or result.

use wattcommons_model::{Money, Rate};
use wattcommons_protocol::{Closing, Hash, MarketEvent};

use super::Forger;

const SHORT: &str = "max_rounds = 8\nmax_probes = 0";

#[track_caller]
fn caught(forger: &Forger, kind: &str, change: impl Fn(&mut MarketEvent) -> bool) {
    let number = forger.with_market(|event| {
        let mut event = event.clone();
        change(&mut event).then_some(event)
    });
    forger.is_caught(kind, &format!("market record {number} "));
}

#[test]
fn an_auctioneer_cannot_pass_the_cap_award_what_was_not_bid_or_hide_the_gap() {
    let forger = Forger::under("auction", SHORT);
    caught(&forger, "wrong-prices", |event| {
        let MarketEvent::Quoted { quote, .. } = event else {
            return false;
        };
        quote.prices[0] = Rate::MOST;
        true
    });
    caught(&forger, "wrong-ruling", |event| {
        let MarketEvent::Awarded { shares, .. } = event else {
            return false;
        };
        shares[0].bid = Hash::of(b"another plan");
        true
    });
    caught(&forger, "wrong-result", |event| {
        let MarketEvent::Closed(Closing {
            clearing: Some(clearing),
            ..
        }) = event
        else {
            return false;
        };
        clearing.gap = Some(Money(0));
        true
    });
}

#[test]
fn a_leader_cannot_post_other_prices_than_its_search_gives() {
    for mechanism in ["stackelberg", "reverse-stackelberg"] {
        caught(&Forger::under(mechanism, SHORT), "wrong-prices", |event| {
            let MarketEvent::Quoted { quote, .. } = event else {
                return false;
            };
            quote.prices[0].0 += 1;
            quote.binding
        });
    }
}
