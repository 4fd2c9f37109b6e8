// Keeps contexts for reuse. Giving one all of Windows' CAs takes tens of milliseconds and up to a few
// megabytes, so only a limited number are kept for long and get them all. The others rely on the
// fallback, whose results all contexts share.
import { BoundedCache } from '../../host/bounded-cache';
import { now } from '../../host/runtime';
import type { ClientContext } from './client-context';

const maxLongLived = 32;
const maxOthers = 256;

/**
 * A long-lived context gives up its place only after this many milliseconds without use. Otherwise a
 * program that rotates among 33 client certificates would fill a new context for each connection.
 */
const idleTime = 60_000;

export class ContextCache {
  /** The least recently used comes first. */
  readonly #longLived = new Map<string, { context: ClientContext; usedAt: number }>();
  readonly #others = new BoundedCache<ClientContext>(maxOthers);

  get(key: string): ClientContext | undefined {
    const context = this.#longLived.get(key)?.context ?? this.#others.get(key);
    if (context) this.set(key, context);
    return context;
  }

  set(key: string, context: ClientContext): void {
    if (!this.#longLived.delete(key) && !this.#makeRoom()) return this.#others.set(key, context);
    this.#others.delete(key);
    this.#longLived.set(key, { context, usedAt: now() });
    context.isLongLived = true;
  }

  #makeRoom(): boolean {
    const [oldest] = this.#longLived;
    if (!oldest || this.#longLived.size < maxLongLived) return true;
    const [key, { usedAt }] = oldest;
    return now() - usedAt >= idleTime && this.#longLived.delete(key);
  }
}
