//! A value that is made at most once a second, however many clients ask.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

const LIFETIME: Duration = Duration::from_secs(1);

pub(super) struct Cached<T>(Mutex<Option<(Instant, Arc<T>)>>);

impl<T> Cached<T> {
    pub(super) fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(super) async fn get(&self, make: impl Future<Output = T>) -> Arc<T> {
        let mut slot = self.0.lock().await;
        if let Some((_, value)) = slot.as_ref().filter(|(made, _)| made.elapsed() < LIFETIME) {
            return value.clone();
        }
        let value = Arc::new(make.await);
        *slot = Some((Instant::now(), value.clone()));
        value
    }
}
