//! Settlement's HTTP routes. Each needs a token.

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tracing::error;
use wattcommons_formats::Mapping;
use wattcommons_runtime::blocking;
use wattcommons_runtime::http::{Token, json_lines};

use crate::{Dates, MeterSource, Readings, Refused, Service, Taken};

pub(crate) const UPLOAD_BYTES: usize = 64 << 20;

pub struct Access {
    /// May do anything.
    pub manager: Token,
    /// May upload readings, and sees no bills.
    pub metering: Token,
}

/// The query of an upload. The body is the meter file.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Upload {
    pub name: Option<String>,
    /// Without it, every closed day that the file touches.
    pub date: Option<Date>,
    pub days: Option<u16>,
    pub accept: bool,
    /// The reading options, as a JSON object.
    pub mapping: Option<String>,
}

#[derive(Serialize)]
struct Acknowledgement {
    dates: Vec<Date>,
    changed: usize,
    notes: Vec<String>,
}

impl Service {
    pub fn routes(&self, access: Access) -> Router {
        let limit = DefaultBodyLimit::max(UPLOAD_BYTES);
        let metering = Router::new()
            .route("/v1/readings", post(readings))
            .layer(limit)
            .with_state(self.clone());
        let manager = Router::new()
            .route("/v1/settle", post(settle))
            .route("/v1/export", get(export))
            .layer(limit)
            .with_state(self.clone());
        Token::guard(vec![access.manager.clone(), access.metering], metering)
            .merge(Token::guard(vec![access.manager], manager))
    }

    fn upload(&self, upload: Upload, body: &[u8]) -> Result<Taken, (StatusCode, String)> {
        let taken = blocking(|| {
            let mapping = upload
                .mapping
                .as_deref()
                .map_or_else(|| Ok(Mapping::default()), serde_json::from_str);
            let mapping = mapping.map_err(|cause| {
                Refused(format!(
                    "`mapping` is not a JSON object of reading options: {cause}"
                ))
            })?;
            let source = MeterSource::parse(
                upload.name.as_deref().unwrap_or("the upload"),
                body,
                &self.books().zone()?,
                &mapping,
            )?;
            let these = |first: Date| {
                Dates::These(
                    first
                        .series(1.day())
                        .take(upload.days.unwrap_or(1).into())
                        .collect(),
                )
            };
            self.take(
                &Readings {
                    sources: vec![source],
                    accept: upload.accept,
                },
                upload.date.map_or(Dates::Covered, these),
            )
        });
        taken.map_err(|cause| match cause.downcast_ref::<Refused>() {
            Some(refused) => {
                self.refuse(refused);
                (StatusCode::UNPROCESSABLE_ENTITY, format!("{refused}\n"))
            }
            None => failure(cause),
        })
    }
}

async fn readings(
    State(service): State<Service>,
    Query(upload): Query<Upload>,
    body: Bytes,
) -> Response {
    if upload.accept {
        return (
            StatusCode::FORBIDDEN,
            "only the manager accepts readings, with `wattcommons settle --accept`\n",
        )
            .into_response();
    }
    let acknowledge = |taken: Taken| Acknowledgement {
        dates: taken.days.iter().map(|day| day.date).collect(),
        changed: taken.changed,
        notes: taken.notes,
    };
    service
        .upload(upload, &body)
        .map(acknowledge)
        .map(Json)
        .into_response()
}

async fn settle(
    State(service): State<Service>,
    Query(upload): Query<Upload>,
    body: Bytes,
) -> Response {
    service.upload(upload, &body).map(Json).into_response()
}

async fn export(State(service): State<Service>) -> Response {
    service
        .books()
        .export()
        .map(json_lines)
        .map_err(|cause| failure(cause.into()))
        .into_response()
}

fn failure(cause: anyhow::Error) -> (StatusCode, String) {
    error!("{cause:#}");
    (StatusCode::INTERNAL_SERVER_ERROR, format!("{cause:#}\n"))
}
