// All that the rest of this folder needs of the addon. That rest is built into a file of its own,
// so that loading the package does not pay for it, and it must not load the addon a second time.
import { warnOnce } from '../host/diagnostics';
import { addon, keepAlive, openKey } from '../store/addon';
import { namesOf } from '../store/describe';
import { readPersonalStore } from '../store/windows';

export const certificateSource = {
  keepAlive,
  loadKeyProvider: (): boolean => addon().hasOpenSsl() && addon().loadKeyProvider(),
  namesOf,
  openKey,
  readPersonalStore,
  warnOnce,
};

export type CertificateSource = typeof certificateSource;
