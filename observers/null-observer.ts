import type { EventType, Observer, RunEvent } from '../lib/contracts/events.js';
import type { Ignored } from '../lib/support/awaitable.js';

type Hooks<R> = { [Type in EventType]: (event: RunEvent<Type, R>) => unknown };

/** An observer with a hook for each type of event. Override those that you need; any may be async. */
export class NullObserver<R = unknown> implements Observer<R>, Hooks<R> {
  update(event: RunEvent<EventType, R>): unknown {
    return (this[event.type] as (event: RunEvent<EventType, R>) => unknown).call(this, event);
  }

  listensTo(type: EventType): boolean {
    return this.update !== NullObserver.prototype.update || this[type] !== NullObserver.prototype[type];
  }

  enqueued(_event: RunEvent<'enqueued', R>): Ignored {}
  alreadyCompleted(_event: RunEvent<'alreadyCompleted', R>): Ignored {}
  journaled(_event: RunEvent<'journaled', R>): Ignored {}
  beforeStart(_event: RunEvent<'beforeStart', R>): Ignored {}
  afterStart(_event: RunEvent<'afterStart', R>): Ignored {}
  beforeProcess(_event: RunEvent<'beforeProcess', R>): Ignored {}
  afterProcess(_event: RunEvent<'afterProcess', R>): Ignored {}
  retry(_event: RunEvent<'retry', R>): Ignored {}
  beforeRecordError(_event: RunEvent<'beforeRecordError', R>): Ignored {}
  afterRecordError(_event: RunEvent<'afterRecordError', R>): Ignored {}
  recordFailed(_event: RunEvent<'recordFailed', R>): Ignored {}
  afterExtract(_event: RunEvent<'afterExtract', R>): Ignored {}
  afterTransform(_event: RunEvent<'afterTransform', R>): Ignored {}
  afterLoad(_event: RunEvent<'afterLoad', R>): Ignored {}
  stepStarted(_event: RunEvent<'stepStarted', R>): Ignored {}
  stepProgress(_event: RunEvent<'stepProgress', R>): Ignored {}
  stepEnded(_event: RunEvent<'stepEnded', R>): Ignored {}
  triggered(_event: RunEvent<'triggered', R>): Ignored {}
  afterTask(_event: RunEvent<'afterTask', R>): Ignored {}
  progress(_event: RunEvent<'progress', R>): Ignored {}
  detected(_event: RunEvent<'detected', R>): Ignored {}
  warning(_event: RunEvent<'warning', R>): Ignored {}
  paused(_event: RunEvent<'paused', R>): Ignored {}
  resumed(_event: RunEvent<'resumed', R>): Ignored {}
  throttleStarted(_event: RunEvent<'throttleStarted', R>): Ignored {}
  throttleEnded(_event: RunEvent<'throttleEnded', R>): Ignored {}
  beforeFinish(_event: RunEvent<'beforeFinish', R>): Ignored {}
  afterFinish(_event: RunEvent<'afterFinish', R>): Ignored {}
  beforeError(_event: RunEvent<'beforeError', R>): Ignored {}
  afterError(_event: RunEvent<'afterError', R>): Ignored {}
  beforeFinalize(_event: RunEvent<'beforeFinalize', R>): Ignored {}
  afterFinalize(_event: RunEvent<'afterFinalize', R>): Ignored {}
  end(_event: RunEvent<'end', R>): Ignored {}
  failure(_event: RunEvent<'failure', R>): Ignored {}
}
