//! `/api/v1/*`, `/metrics` and `/healthz`.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use directory::Verdict;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use transport::Name;
use trustnet::reputation::Evaluator;

use super::cached::Cached;
use super::graph::{self, Graph};
use super::metrics;
use super::source::{Overview, Source, Zone};

/// Zones in one reply; `offset` gives the next ones.
const ZONES_PER_REPLY: usize = 200;

/// A node that cannot report within this time is not healthy.
const HEALTH_TIME: Duration = Duration::from_secs(5);

struct Api<S: Source> {
    source: Arc<S>,
    overview: Cached<Overview>,
    zones: Cached<Vec<Zone>>,
    evaluator: Cached<Option<Evaluator<S::Id>>>,
    /// One piece of heavy work at a time, so that watchers never take more than a core.
    worker: Arc<Semaphore>,
}

type Shared<S> = State<Arc<Api<S>>>;

struct Failure(StatusCode, String);

impl Failure {
    fn internal(cause: impl Display) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

pub(super) fn routes<S: Source>(source: Arc<S>) -> Router {
    let api = Arc::new(Api {
        source,
        overview: Cached::new(),
        zones: Cached::new(),
        evaluator: Cached::new(),
        worker: Arc::new(Semaphore::new(1)),
    });
    Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .route("/api/v1/status", get(status))
        .route("/api/v1/overview", get(overview))
        .route("/api/v1/alarms", get(alarms))
        .route("/api/v1/zones", get(zones))
        .route("/api/v1/explain", get(explain))
        .route("/api/v1/graph", get(graph))
        .route("/api/v1/keys", get(keys))
        .fallback(async || Failure(StatusCode::NOT_FOUND, "there is no such path".into()))
        .with_state(api)
}

impl<S: Source> Api<S> {
    async fn overview(&self) -> Arc<Overview> {
        self.overview.get(self.source.overview()).await
    }

    /// Runs `job` off the threads that answer queries.
    async fn work<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Failure> {
        // The job holds the turn itself, since it goes on even if its client hangs up.
        let turn = self.worker.clone().acquire_owned().await;
        let done = spawn_blocking(move || (job(), turn).0).await;
        done.map_err(Failure::internal)
    }

    async fn with_graph<T: Default + serde::Serialize>(
        &self,
        read: impl FnOnce(&Evaluator<S::Id>) -> T + Send + 'static,
    ) -> Result<Response, Failure> {
        let evaluator = self.evaluator.get(self.source.evaluator()).await;
        let report = move || Option::as_ref(&evaluator).map(read).unwrap_or_default();
        self.work(|| Json(report()).into_response()).await
    }
}

async fn health<S: Source>(State(api): Shared<S>) -> (StatusCode, &'static str) {
    match timeout(HEALTH_TIME, api.overview()).await {
        Ok(overview) if overview.ready => (StatusCode::OK, "ok\n"),
        Ok(_) => (StatusCode::SERVICE_UNAVAILABLE, "starting\n"),
        Err(_) => (StatusCode::SERVICE_UNAVAILABLE, "stalled\n"),
    }
}

async fn metrics<S: Source>(State(api): Shared<S>) -> Result<Response, Failure> {
    let overview = api.overview().await;
    let text = api.work(move || metrics::render(&overview)).await?;
    let text = text.map_err(Failure::internal)?;
    Ok(([(CONTENT_TYPE, metrics::MEDIA_TYPE)], text).into_response())
}

async fn status<S: Source>(State(api): Shared<S>) -> Result<Json<Value>, Failure> {
    let _turn = api.worker.acquire().await;
    api.source
        .status()
        .await
        .map(Json)
        .map_err(Failure::internal)
}

async fn overview<S: Source>(State(api): Shared<S>) -> Result<Response, Failure> {
    let overview = api.overview().await;
    api.work(move || Json(&*overview).into_response()).await
}

async fn alarms<S: Source>(State(api): Shared<S>) -> Json<Value> {
    Json(json!({ "alarms": api.overview().await.alarms }))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ZoneFilter {
    name: Option<Name>,
    search: String,
    offset: usize,
}

async fn zones<S: Source>(
    State(api): Shared<S>,
    Query(filter): Query<ZoneFilter>,
) -> Result<Json<Value>, Failure> {
    let zones = api.zones.get(async { api.source.zones() }).await;
    api.work(move || {
        let search = filter.search.trim().to_ascii_lowercase();
        let is_named = |zone: &&Zone| filter.name.as_ref().is_none_or(|name| *name == zone.name);
        let mut found = Vec::from_iter(zones.iter().filter(is_named).filter(|zone| {
            zone.name.to_string().contains(&search)
                || zone.servers.iter().any(|server| server.contains(&search))
        }));
        found.sort_by_key(|&zone| (zone.verdict != Verdict::Disputed, &zone.name));
        let page = found.iter().skip(filter.offset).take(ZONES_PER_REPLY);
        Json(json!({ "total": found.len(), "zones": Vec::from_iter(page) }))
    })
    .await
}

#[derive(Deserialize)]
struct Named<T> {
    name: T,
}

async fn explain<S: Source>(
    State(api): Shared<S>,
    Query(Named { name }): Query<Named<Name>>,
) -> Result<Json<Value>, Failure> {
    let explanation = api.source.explain(name).await;
    explanation.map(Json).map_err(Failure::internal)
}

async fn graph<S: Source>(State(api): Shared<S>) -> Result<Response, Failure> {
    api.with_graph(Graph::of).await
}

async fn keys<S: Source>(
    State(api): Shared<S>,
    Query(Named { name }): Query<Named<String>>,
) -> Result<Response, Failure> {
    api.with_graph(move |evaluator| graph::explain(evaluator, &name))
        .await
}
