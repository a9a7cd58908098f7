//! The HTTP routes by which the manager starts a trade in a live operator, and lists the days that
//! can be traded on.

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use schemars::json_schema;
use serde_json::{Map, Value};
use tokio::sync::{mpsc, oneshot, watch};
use wattcommons_market::ClosedTrade;
use wattcommons_model::{Invalid, Terms};
use wattcommons_protocol::{MESSAGE_BYTES, TradeRequest};
use wattcommons_runtime::http::Token;
use wattcommons_runtime::openapi::{Operation, Payload};

use crate::Operator;

/// The most requests for trades that may wait for the operator.
const QUEUE: usize = 8;
const TRADED: &str = "The trade's `number`, `terms`, `closing` record, `deals` by home, `opened_at`, `turns`, `silent` parties, and the head at which it `closed`. Energy is in Wh, money in millionths, prices in trillionths for each kWh, and slots are numbered from 0. `wattcommons call --json` converts them";

/// The operator's end of the channels to the HTTP routes. It receives requests for trades, and
/// publishes the trading days.
pub struct TradeInbox {
    orders: mpsc::Receiver<QueuedTrade>,
    days: watch::Sender<Vec<Terms>>,
}

pub(crate) struct QueuedTrade {
    pub request: TradeRequest,
    pub answer: oneshot::Sender<Result<ClosedTrade, Invalid>>,
}

impl TradeInbox {
    /// Creates the routes and the operator's end of them. The routes can be served before the
    /// operator has started, and requests for trades then wait for it.
    pub fn new(token: Token) -> (Self, Router) {
        let (sender, orders) = mpsc::channel(QUEUE);
        let (days, shown) = watch::channel(Vec::new());
        let routes = Router::new()
            .route("/v1/trades", post(trade))
            .route(
                "/v1/trading-days",
                get(async move || Json(shown.borrow().clone())),
            )
            .layer(DefaultBodyLimit::max(MESSAGE_BYTES))
            .with_state(sender);
        (Self { orders, days }, Token::guard(vec![token], routes))
    }

    /// Describes the routes. They speak in the journal's own records, which are described with it.
    pub fn operations() -> Vec<Operation> {
        let days = Payload::json::<Vec<Map<String, Value>>>();
        let traded = Payload::Json(|_| json_schema!({ "type": "object", "description": TRADED }));
        vec![
Operation::get("/v1/trading-days", days).about("The days that homes can trade on, each as its terms in the journal: `day`, `currency`, `tariff`, `market` and `settlement`").tokens(&["trading"]),
Operation::post("/v1/trades", Payload::json::<TradeRequest>(), traded).about("Run a trade, and answer when it has closed. Amounts are in the journal's units").tokens(&["trading"]).status("503", "Eight requests wait already, or the operator has stopped"),
]
    }
}

impl Operator {
    pub fn accept_trade_requests(&mut self, inbox: TradeInbox) {
        self.trade_sources.orders = Some(inbox.orders);
        self.trading_days = inbox.days;
        self.show_trading_days();
    }

    pub(crate) fn show_trading_days(&self) {
        let days = self.market().plans().map(|plan| Terms::clone(&plan.terms));
        self.trading_days.send_replace(days.collect());
    }
}

async fn trade(
    State(orders): State<mpsc::Sender<QueuedTrade>>,
    body: Bytes,
) -> Result<Json<ClosedTrade>, (StatusCode, String)> {
    let refuse = |problem: String| (StatusCode::UNPROCESSABLE_ENTITY, problem + "\n");
    let unavailable = |problem: &str| (StatusCode::SERVICE_UNAVAILABLE, format!("{problem}\n"));
    let request = serde_json::from_slice(&body)
        .map_err(|cause| refuse(format!("the body is not a request for a trade: {cause}")))?;
    let (answer, answered) = oneshot::channel();
    orders
        .try_send(QueuedTrade { request, answer })
        .map_err(|_| unavailable("the operator cannot take another trade now: try again"))?;
    let traded = answered.await.map_err(|_| {
        unavailable("the operator has stopped. A trade that it opened resumes when it starts again, so look at the day's trades before you ask anew")
    })?;
    traded
        .map(Json)
        .map_err(|invalid| refuse(invalid.to_string()))
}
