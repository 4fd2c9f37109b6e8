// The kinds of bundle that `run` and `env` write. A kind is a part of the file's name.

export interface KindOfBundle {
  /** It has Node's built-in roots, as it must if it replaces a program's own. */
  withPublicRoots: boolean;
  /** It is for NODE_EXTRA_CA_CERTS. Unlike other tools, Node takes no intermediate for an anchor. */
  isNodeBundle: boolean;
  /** A line at each end, by which child/preload.ts recognises the bundle. */
  markerLine: string;
}

export const kinds = {
  full: { withPublicRoots: true, isNodeBundle: false, markerLine: '' },
  extra: { withPublicRoots: false, isNodeBundle: true, markerLine: '' },
  deno: { withPublicRoots: false, isNodeBundle: false, markerLine: '' },
  grpc: {
    withPublicRoots: true,
    isNodeBundle: false,
    markerLine: '# win-ca-store bundle for gRPC\n',
  },
} satisfies Record<string, KindOfBundle>;

export type Kind = keyof typeof kinds;

/** Whether the path has the name of such a bundle. */
export function isBundlePath(path: string | undefined): boolean {
  const [, kind = ''] = /[\\/]win-ca-store-([a-z]+)(-[0-9a-f]{16})?\.pem$/.exec(path ?? '') ?? [];
  return Object.hasOwn(kinds, kind);
}
