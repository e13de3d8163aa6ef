//! The admin port: a page, a JSON API, metrics and a health check. It changes nothing.

mod api;
mod cached;
mod connections;
mod graph;
mod guard;
mod metrics;
mod node;
mod source;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use axum::{Router, middleware};
use tokio::net::TcpListener;

pub(crate) use node::Roles;
use source::Source;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The page's files: path, media type and content.
#[rustfmt::skip]
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/assets/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/assets/main.js", SCRIPT, include_str!("page/main.js")),
    ("/assets/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/assets/figures.js", SCRIPT, include_str!("page/figures.js")),
    ("/assets/graph.js", SCRIPT, include_str!("page/graph.js")),
    ("/assets/layout.js", SCRIPT, include_str!("page/layout.js")),
    ("/assets/panels.js", SCRIPT, include_str!("page/panels.js")),
];

/// Serves until it is dropped. `hosts` are the names allowed beside addresses and `localhost`.
pub(crate) async fn serve(listener: TcpListener, hosts: Vec<String>, source: Arc<impl Source>) {
    let mut router: Router = api::routes(source);
    for (path, media_type, content) in FILES {
        let file = move || async move { ([(CONTENT_TYPE, media_type)], content) };
        router = router.route(path, get(file));
    }
    let guard = middleware::from_fn_with_state(Arc::from(hosts), guard::guard);
    connections::serve(listener, router.layer(guard)).await;
}
