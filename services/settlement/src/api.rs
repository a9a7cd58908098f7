//! Settlement's HTTP routes. Each needs a token.

use axum::body::Bytes;
use axum::extract::multipart::MultipartError;
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Query, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tracing::error;
use wattcommons_books::{Dates, MeterFiles, MeterSource, Taken};
use wattcommons_feedback::Refused;
use wattcommons_formats::Mapping;
use wattcommons_runtime::blocking;
use wattcommons_runtime::http::{Token, json_lines};

use crate::Service;

pub(crate) const UPLOAD_BYTES: usize = 64 << 20;

pub struct Access {
    /// The manager's token, which opens every route.
    pub manager: Token,
    /// The metering role's token, which may upload readings but cannot see bills.
    pub metering: Token,
}

/// The query of an upload. The body is one meter file, or a multipart form of several.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Upload {
    pub name: Option<String>,
    /// The first day to bill. Without a date, every closed day that the files touch is billed.
    pub date: Option<Date>,
    pub days: Option<u16>,
    pub accept: bool,
    /// The options for reading the files: a `Mapping` as a JSON object.
    pub mapping: Option<String>,
}

/// The first and the last day that an export is cut down to.
#[derive(Deserialize)]
struct Excerpt {
    from: Option<Date>,
    to: Option<Date>,
}

/// An upload's files, each with its name if it has one.
pub(crate) struct Files(pub Vec<(Option<String>, Bytes)>);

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

    pub(crate) fn upload(
        &self,
        upload: Upload,
        files: &Files,
    ) -> Result<Taken, (StatusCode, String)> {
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
            let sources = files.0.iter().map(|(name, bytes)| {
                let name = name.as_ref().or(upload.name.as_ref());
                MeterSource::new(
                    name.map_or("the upload", |name| name),
                    bytes.to_vec(),
                    &mapping,
                )
            });
            let these = |first: Date| {
                Dates::These(
                    first
                        .series(1.day())
                        .take(upload.days.unwrap_or(1).into())
                        .collect(),
                )
            };
            self.take(
                &MeterFiles {
                    sources: sources.collect(),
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

impl<S: Send + Sync> FromRequest<S> for Files {
    type Rejection = (StatusCode, String);

    async fn from_request(request: Request, state: &S) -> Result<Self, Self::Rejection> {
        let refuse = |status, reason: String| match status {
            StatusCode::PAYLOAD_TOO_LARGE => {
                let most = UPLOAD_BYTES >> 20;
                (
                    status,
                    format!("an upload may be up to {most} MiB: split it\n"),
                )
            }
            _ => (status, reason + "\n"),
        };
        let headers = request.headers();
        let heading = |name| headers.get(name)?.to_str().ok();
        let length = heading(header::CONTENT_LENGTH).and_then(|text| text.parse::<usize>().ok());
        if length.is_some_and(|length| length > UPLOAD_BYTES) {
            return Err(refuse(StatusCode::PAYLOAD_TOO_LARGE, String::new()));
        }
        if !heading(header::CONTENT_TYPE).is_some_and(|kind| kind.starts_with("multipart/")) {
            let bytes = Bytes::from_request(request, state).await;
            let bytes = bytes.map_err(|cause| refuse(cause.status(), cause.body_text()))?;
            return Ok(Self(vec![(None, bytes)]));
        }
        let form = Multipart::from_request(request, state).await;
        let mut form = form.map_err(|cause| refuse(cause.status(), cause.body_text()))?;
        let broken = |cause: MultipartError| refuse(cause.status(), cause.body_text());
        let mut files = Vec::new();
        while let Some(field) = form.next_field().await.map_err(broken)? {
            let name = field.file_name().map(str::to_owned);
            files.push((name, field.bytes().await.map_err(broken)?));
        }
        Ok(Self(files))
    }
}

async fn readings(
    State(service): State<Service>,
    Query(upload): Query<Upload>,
    files: Files,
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
        .upload(upload, &files)
        .map(acknowledge)
        .map(Json)
        .into_response()
}

async fn settle(
    State(service): State<Service>,
    Query(upload): Query<Upload>,
    files: Files,
) -> Response {
    service.upload(upload, &files).map(Json).into_response()
}

async fn export(State(service): State<Service>, Query(days): Query<Excerpt>) -> Response {
    let is_whole = days.from.is_none() && days.to.is_none();
    let span = (!is_whole).then(|| days.from.unwrap_or(Date::MIN)..=days.to.unwrap_or(Date::MAX));
    service
        .books()
        .excerpt(span)
        .map(json_lines)
        .map_err(|cause| failure(cause.into()))
        .into_response()
}

fn failure(cause: anyhow::Error) -> (StatusCode, String) {
    error!("{cause:#}");
    (StatusCode::INTERNAL_SERVER_ERROR, format!("{cause:#}\n"))
}
