//! What one batch of questions leads to: writes to the store, and messages to the operator.

use wattcommons_journal::Write;
use wattcommons_protocol::{Reply, Signed, TradeReply};

/// The disk writes and the replies that a batch of questions produced. The writes go to disk before
/// the replies go out.
#[derive(Default)]
pub struct Outbox {
    pub writes: Vec<Write>,
    pub replies: Vec<Signed<Reply>>,
    pub bids: Vec<Signed<TradeReply>>,
}
