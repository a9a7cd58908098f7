//! Settlement's HTTP routes. Each needs a token.

use std::collections::BTreeMap;

use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_books::{Surface, UploadReport};
use wattcommons_console::{Bookkeeper, Staff, StaffRole, UPLOAD_BYTES, Upload, UploadedFiles};
use wattcommons_feedback::{Progress, Refused};
use wattcommons_model::schema::DateText;
use wattcommons_runtime::blocking;
use wattcommons_runtime::http::{Token, json_lines};
use wattcommons_runtime::openapi::{Operation, Payload};
use wattcommons_treasury::{ArchiveOutcome, ArchiveRequest};

use crate::SettlementService;
use crate::service::failure;

pub struct ApiTokens {
    /// The manager's token, which opens every route.
    pub manager: Token,
    /// The metering role's token, which may upload readings but cannot see bills.
    pub metering: Token,
    /// The token with which NATS's accounts are kept current.
    pub nats: Option<Token>,
}

/// The first and the last day that an export is cut down to.
#[derive(Deserialize, JsonSchema)]
struct Excerpt {
    /// Keeps only the records that the days from this one need. Such an excerpt is no backup.
    #[schemars(with = "Option<DateText>")]
    from: Option<Date>,
    /// The last of those days.
    #[schemars(with = "Option<DateText>")]
    to: Option<Date>,
}

#[derive(Serialize, JsonSchema)]
struct Acknowledgement {
    #[schemars(with = "Vec<DateText>")]
    dates: Vec<Date>,
    /// The number of days that got new readings.
    changed: usize,
    notes: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
struct BackupKept {}

impl SettlementService {
    pub fn routes(&self, access: ApiTokens) -> Router {
        let limit = DefaultBodyLimit::max(UPLOAD_BYTES);
        let metering = Router::new()
            .route("/v1/readings", post(readings))
            .layer(limit)
            .with_state(self.clone());
        let manager = Router::new()
            .route("/v1/settle", post(settle))
            .route("/v1/archive", post(archive))
            .route("/v1/backup/kept", post(backup_kept))
            .layer(limit)
            .with_state(self.clone());
        let [export, logins] = [("/v1/export", get(export)), ("/v1/logins", get(logins))]
            .map(|(path, route)| Router::new().route(path, route).with_state(self.clone()));
        let [managers, auditors] = [StaffRole::Manager, StaffRole::Auditor].map(|role| {
            let staff = self.staff();
            Token::checked_by(
                move |token| matches!(staff.whose(token), Ok(Some(it)) if it.1 == role),
            )
        });
        let owner = || access.manager.clone();
        Token::guard(
            vec![owner(), access.metering.clone(), managers.clone()],
            metering,
        )
        .merge(Token::guard(vec![owner(), managers.clone()], manager))
        .merge(Token::guard(vec![owner(), managers, auditors], export))
        .merge(Token::guard(
            access.nats.iter().cloned().chain([owner()]).collect(),
            logins,
        ))
    }

    fn staff(&self) -> Staff {
        Staff::new(self.books().own.store().clone())
    }

    /// Describes the routes.
    pub fn operations() -> Vec<Operation> {
        let files = || {
            let most = UPLOAD_BYTES >> 20;
            Payload::Files(format!(
                "One meter file, or a form of several. Up to {most} MiB"
            ))
        };
        vec![
            Operation::post("/v1/readings", files(), Payload::json::<Acknowledgement>())
                .parameters::<Upload>()
                .about("Take readings, and show no bills")
                .tokens(&["metering", "manager"]),
            Operation::post("/v1/settle", files(), Payload::json::<UploadReport>())
                .parameters::<Upload>()
                .about("Take readings, and answer with the bills")
                .tokens(&["manager"]),
            Operation::post("/v1/archive", Payload::json::<ArchiveRequest>(), Payload::json::<ArchiveOutcome>())
                .about("Move a closed month's negotiations into an archive, or back")
                .tokens(&["manager"]),
            Operation::post("/v1/backup/kept", Payload::json::<BackupKept>(), Payload::json::<BackupKept>())
                .about("Note that a backup has been checked and kept, for its alert")
                .tokens(&["manager"]),
            Operation::get("/v1/export", Payload::JsonLines)
                .parameters::<Excerpt>()
                .about("Both journals, as `wattcommons journal export` prints them")
                .tokens(&["manager"]),
            Operation::get("/v1/logins", Payload::json::<Option<BTreeMap<String, String>>>())
                .about("Each present member's public key, for NATS's account. `null` until a member has been recorded")
                .tokens(&["nats", "manager"]),
        ]
    }
}

async fn readings(
    State(service): State<SettlementService>,
    Query(upload): Query<Upload>,
    files: UploadedFiles,
) -> Response {
    if upload.accept {
        return (
            StatusCode::FORBIDDEN,
            "only the manager accepts readings, with `wattcommons settle --accept`\n",
        )
            .into_response();
    }
    let acknowledge = |taken: UploadReport| Acknowledgement {
        dates: taken.days.iter().map(|day| day.date).collect(),
        changed: taken.changed,
        notes: taken.notes,
    };
    let upload = Upload {
        by: Some("the metering role".into()),
        only_new: true,
        ..upload
    };
    take(&service, &upload, &files)
        .map(acknowledge)
        .map(Json)
        .into_response()
}

async fn settle(
    State(service): State<SettlementService>,
    Query(mut upload): Query<Upload>,
    headers: HeaderMap,
    files: UploadedFiles,
) -> Response {
    let token = headers
        .get(header::AUTHORIZATION)
        .and_then(|it| it.to_str().ok()?.strip_prefix("Bearer "));
    if let Some(Ok(Some((name, _)))) = token.map(|it| service.staff().whose(it)) {
        upload.by = Some(name);
    }
    take(&service, &upload, &files).map(Json).into_response()
}

fn take(
    service: &SettlementService,
    upload: &Upload,
    files: &UploadedFiles,
) -> Result<UploadReport, (StatusCode, String)> {
    let taken = blocking(|| upload.take(files, service, Surface::Command));
    if let Some(refused) = taken.as_ref().err().and_then(|it| it.downcast_ref()) {
        service.refuse(refused);
    }
    taken.map_err(refusal_or_failure)
}

fn refusal_or_failure(cause: anyhow::Error) -> (StatusCode, String) {
    match cause.downcast_ref::<Refused>() {
        Some(refused) => (StatusCode::UNPROCESSABLE_ENTITY, format!("{refused}\n")),
        None => failure(cause),
    }
}

async fn archive(
    State(service): State<SettlementService>,
    Json(asked): Json<ArchiveRequest>,
) -> Response {
    let outcome = blocking(|| {
        service
            .treasury()
            .archive(&asked, None, &Progress::silent())
    });
    outcome
        .map(Json)
        .map_err(refusal_or_failure)
        .into_response()
}

async fn backup_kept(State(service): State<SettlementService>) -> Response {
    let noted = blocking(|| service.treasury().note_backup(Timestamp::now()));
    noted
        .map(|()| Json(BackupKept {}))
        .map_err(|cause| failure(cause.into()))
        .into_response()
}

async fn logins(State(service): State<SettlementService>) -> Response {
    let logins = blocking(|| service.books().parties()).map(|parties| {
        // Before any member is recorded, the manager's list is all there is to go by.
        if parties.members().all().next().is_none() {
            return Json(None);
        }
        let members = parties.members().listings().into_iter();
        Json(Some(BTreeMap::from_iter(
            members.map(|(id, it)| (id, it.keys.key)),
        )))
    });
    logins
        .map_err(|cause| failure(cause.into()))
        .into_response()
}

async fn export(State(service): State<SettlementService>, Query(days): Query<Excerpt>) -> Response {
    let is_whole = days.from.is_none() && days.to.is_none();
    let span = (!is_whole).then(|| days.from.unwrap_or(Date::MIN)..=days.to.unwrap_or(Date::MAX));
    service
        .books()
        .excerpt(span)
        .map(json_lines)
        .map_err(|cause| failure(cause.into()))
        .into_response()
}
