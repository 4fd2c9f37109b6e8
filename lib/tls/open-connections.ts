// A kept-alive connection could outlive its root for ever, so each is judged again after a change.
import { subscribe } from '../trust/current';

// Group policy removes and rewrites its certificates when it refreshes. That must close nothing.
const settleTime = 750;

export interface Reviewable {
  review(): void;
}

const open = new Set<Reviewable>();
let timer: NodeJS.Timeout | undefined;
let subscribed = false;

function scheduleReview(): void {
  timer ??= setTimeout(() => {
    timer = undefined;
    for (const connection of open) connection.review();
  }, settleTime).unref();
}

export function keepUnderReview(connection: Reviewable): void {
  if (!subscribed) subscribe(scheduleReview);
  subscribed = true;
  open.add(connection);
}

export function endReview(connection: Reviewable): void {
  open.delete(connection);
}
