//! The agent's HTTP routes. Each needs the home's own token.

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use wattcommons_runtime::http::{Token, json_lines};
use wattcommons_runtime::openapi::{Operation, Payload};

use crate::AgentStore;

impl AgentStore {
    pub fn routes(self, token: Token) -> Router {
        let routes = Router::new().route("/v1/receipts", get(receipts));
        Token::guard(vec![token], routes.with_state(self))
    }

    /// Describes the routes.
    pub fn operations() -> Vec<Operation> {
        let receipts = Operation::get("/v1/receipts", Payload::JsonLines)
            .about("The operator's signed receipts, as `wattcommons receipts` prints them");
        vec![receipts.tokens(&["home"])]
    }
}

async fn receipts(State(memory): State<AgentStore>) -> Result<Response, (StatusCode, String)> {
    let lines = memory.receipt_lines().map(json_lines);
    lines.map_err(|cause| (StatusCode::INTERNAL_SERVER_ERROR, format!("{cause}\n")))
}
