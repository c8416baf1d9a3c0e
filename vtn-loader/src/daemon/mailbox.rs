//! Hands jobs to the thread that owns a value.

use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;

use crate::error::{Error, Result};

pub type Job<T> = Box<dyn FnOnce(&mut T) + Send>;

pub struct Mailbox<T>(Arc<dyn Fn(Job<T>) + Send + Sync>);

impl<T> Clone for Mailbox<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

fn stopping<E>(_: E) -> Error {
    Error::unavailable("the daemon is stopping, and has not made the change; try again")
}

impl<T: 'static> Mailbox<T> {
    pub fn new() -> (Self, mpsc::Receiver<Job<T>>) {
        let (jobs, inbox) = mpsc::channel();
        (Self(Arc::new(move |job| _ = jobs.send(job))), inbox)
    }

    /// A mailbox for jobs that need only a part of the value. They wait in the same queue.
    pub fn of_part<P: 'static>(&self, part: fn(&mut T) -> &mut P) -> Mailbox<P> {
        let whole = self.clone();
        Mailbox(Arc::new(move |job| whole.post(move |value| job(part(value)))))
    }

    /// Has a job done, unless the thread has ended. The queue has no limit, so prefer [`Mailbox::call`].
    pub fn post(&self, job: impl FnOnce(&mut T) + Send + 'static) {
        (self.0)(Box::new(job));
    }

    fn ask<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut T) -> Result<R> + Send + 'static,
    ) -> oneshot::Receiver<Result<R>> {
        let (reply, answer) = oneshot::channel();
        self.post(move |value| {
            if !reply.is_closed() {
                _ = reply.send(job(value));
            }
        });
        answer
    }

    /// Has a job done, and waits for the result. A call that is dropped before its turn does nothing.
    pub async fn call<R: Send + 'static>(&self, job: impl FnOnce(&mut T) -> Result<R> + Send + 'static) -> Result<R> {
        self.ask(job).await.map_err(stopping)?
    }

    /// The same, for a thread that is neither the owner's nor the runtime's.
    pub fn call_blocking<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut T) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        self.ask(job).blocking_recv().map_err(stopping)?
    }
}
