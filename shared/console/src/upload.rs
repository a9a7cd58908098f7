//! An upload of meter files, as the API and the console's form both send it.

use axum::body::Bytes;
use axum::extract::multipart::MultipartError;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::{StatusCode, header};
use jiff::ToSpan;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_books::{
    Instruction, MeterSource, MeterUpload, Mode, Surface, UploadDates, UploadOrigin, UploadReport,
};
use wattcommons_feedback::bad_input;
use wattcommons_formats::Mapping;
use wattcommons_model::Day;
use wattcommons_model::schema::DateText;
use wattcommons_protocol::Hash;

use crate::Bookkeeper;

pub const UPLOAD_BYTES: usize = 64 << 20;

/// The query of an upload. The body is one meter file, or a multipart form of several.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Upload {
    /// The file's name, for messages.
    pub name: Option<String>,
    /// The first day to bill. Without a date, every closed day that the files touch is billed.
    #[schemars(with = "Option<DateText>")]
    pub date: Option<Date>,
    /// The number of days in a row, from `date`.
    pub days: Option<u16>,
    /// Leaves out those of the days before the files' first reading and after their last.
    pub trim: bool,
    /// Holds no reading for review, and replaces what stands. Only `/v1/settle` allows it.
    pub accept: bool,
    /// The options for reading the files: a JSON object.
    pub mapping: Option<String>,
    /// Ignores readings that were replaced or withdrawn before. `/v1/readings` always does.
    pub only_new: bool,
    /// Who uploads, for the journal. The default is `manager`.
    pub by: Option<String>,
    /// Why, for the journal.
    pub reason: Option<String>,
    /// Only reports what the upload would do.
    pub preview: bool,
    /// A preview's `digest`. The upload is then refused if it would now do something else.
    pub previewed: Option<Hash>,
}

impl Upload {
    pub fn take(
        &self,
        files: &UploadedFiles,
        service: &dyn Bookkeeper,
        surface: Surface,
    ) -> anyhow::Result<UploadReport> {
        let mapping = self
            .mapping
            .as_deref()
            .map_or_else(|| Ok(Mapping::default()), serde_json::from_str);
        let mapping = mapping.map_err(|cause| {
            bad_input(format_args!(
                "`mapping` is not a JSON object of reading options: {cause}"
            ))
        })?;
        let sources = files.0.iter().map(|(name, bytes)| {
            let name = name.as_ref().or(self.name.as_ref());
            MeterSource::new(
                name.map_or("the upload", |name| name),
                bytes.to_vec(),
                &mapping,
            )
        });
        let files = MeterUpload {
            sources: sources.collect(),
            accept: self.accept,
            origin: if self.only_new {
                UploadOrigin::Automatic
            } else {
                UploadOrigin::Manager
            },
            only_past: surface == Surface::Console,
        };
        let instruction = Instruction {
            reason: self.reason.as_deref().unwrap_or_default(),
            mode: Mode::new(self.preview, self.previewed),
            surface,
            ..Instruction::of(
                self.by.as_deref().unwrap_or("manager"),
                &service.treasury().author,
                service.now(),
            )
        };
        let Some(first) = self.date else {
            return service.take(&files, UploadDates::Covered, &instruction);
        };
        let dates = Vec::from_iter(first.series(1.day()).take(self.days.unwrap_or(1).into()));
        let (dates, left_out) = match self.trim {
            true => {
                let like = service.treasury().some_day(service.now())?;
                files.within(&dates, |date| {
                    Ok(Day::new(date, like.time_zone(), like.slot_minutes())?)
                })?
            }
            false => (dates, None),
        };
        let mut taken = service.take(&files, UploadDates::These(dates), &instruction)?;
        taken.notes.extend(left_out);
        Ok(taken)
    }
}

/// An upload's files, each with its name if it has one.
#[derive(Clone)]
pub struct UploadedFiles(pub Vec<(Option<String>, Bytes)>);

impl<S: Send + Sync> FromRequest<S> for UploadedFiles {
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
