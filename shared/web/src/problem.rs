//! Why a request got no result, in words that the visitor may read.

use std::fmt::Display;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use tracing::error;
use wattcommons_language::phrase;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct RequestError {
    pub(crate) status: StatusCode,
    pub(crate) message: String,
    /// The name of the form's field that is at fault.
    pub(crate) field: Option<String>,
    /// The template that a browser is shown in place of an error, and its view.
    pub(crate) page: Option<Box<(&'static str, Value)>>,
}

impl RequestError {
    pub fn invalid(message: impl Display) -> anyhow::Error {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, message).into()
    }

    /// Refuses a form, and has its page mark one field.
    pub fn in_field(name: &str, message: impl Display) -> anyhow::Error {
        let field = Some(name.to_owned());
        Self {
            field,
            ..Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
        }
        .into()
    }

    pub fn gone(message: impl Display) -> anyhow::Error {
        Self::new(StatusCode::GONE, message).into()
    }

    pub fn absent(message: impl Display) -> anyhow::Error {
        Self::new(StatusCode::NOT_FOUND, message).into()
    }

    pub fn conflict(message: impl Display) -> anyhow::Error {
        Self::new(StatusCode::CONFLICT, message).into()
    }

    /// Marks an error as an ordinary state of things. The API still sends the error, but a browser gets this
    /// page, whose view also has the `message`.
    pub fn with_page(
        cause: anyhow::Error,
        template: &'static str,
        mut view: Value,
    ) -> anyhow::Error {
        let problem = Self::of(cause);
        view["message"] = problem.message.clone().into();
        let page = Some(Box::new((template, view)));
        Self { page, ..problem }.into()
    }

    /// Makes the error for a view whose data another request is still computing. The view is then
    /// called again shortly.
    pub fn busy() -> anyhow::Error {
        Self::pending().into()
    }

    pub(crate) fn pending() -> Self {
        Self::new(StatusCode::ACCEPTED, "the result is not ready yet")
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.status == StatusCode::ACCEPTED
    }

    /// Adds the size limit to the message, if a form that takes files was refused for being too
    /// large.
    pub(crate) fn with_limit(mut self, bytes: usize) -> Self {
        if self.status == StatusCode::PAYLOAD_TOO_LARGE && bytes >= 1 << 20 {
            self.message += &format!(". Send up to {} MiB at a time", bytes >> 20);
        }
        self
    }

    pub(crate) fn new(status: StatusCode, message: impl Display) -> Self {
        Self {
            status,
            message: message.to_string(),
            field: None,
            page: None,
        }
    }

    /// Turns any error into a `RequestError`. An unexpected error could name another home, so its text
    /// goes only to the log.
    pub(crate) fn of(cause: anyhow::Error) -> Self {
        cause.downcast().unwrap_or_else(|cause| {
            error!("{cause:#}");
            Self::new(
                StatusCode::INTERNAL_SERVER_ERROR,
                phrase("the service failed, and its log says why"),
            )
        })
    }
}

impl IntoResponse for RequestError {
    fn into_response(self) -> Response {
        (self.status, self.message + "\n").into_response()
    }
}
